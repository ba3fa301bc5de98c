package main

import "github.com/klauspost/reedsolomon"

// A pattern makes t symbols wrong. The liars hold the lowest points, where each
// in turn is among the k that the decoder interpolates from.
type pattern func(s shape, symbols [][]byte)

var patterns = []pattern{
	eachLiar(func(symbol []byte, _, _ int) { scramble(symbol) }),
	eachLiar(func(symbol []byte, _, _ int) { symbol[len(symbol)-1] ^= 1 }),
	eachLiar(func(symbol []byte, i, t int) { symbol[(i+1)*(len(symbol)-1)/t] ^= 1 }),
	eachLiar(func(symbol []byte, i, t int) { symbol[len(symbol)-t+i] ^= 1 }),
	collude,
}

func eachLiar(spoil func(symbol []byte, i, t int)) pattern {
	return func(s shape, symbols [][]byte) {
		for i := range s.faults() {
			spoil(symbols[i], i, s.faults())
		}
	}
}

// scramble changes every byte.
func scramble(symbol []byte) {
	for i, noise := range randomValue(len(symbol)) {
		symbol[i] ^= max(noise, 1)
	}
}

// collude pairs a low liar with a high one. In a column of their own, both follow
// a polynomial that also passes through the next k−1 symbols.
func collude(s shape, symbols [][]byte) {
	var field reedsolomon.LowLevel
	size, pairs := len(symbols[0]), s.faults()/2
	for i := range pairs {
		for _, liar := range []int{i, s.m - 1 - i} {
			difference := []byte{1}
			for j := 1; j < s.k; j++ {
				field.GalMulSlice(byte(liar+1)^byte(i+j+1), difference, difference)
			}
			symbols[liar][(i+1)*(size-1)/pairs] ^= difference[0]
		}
	}
	if s.faults()%2 == 1 {
		symbols[pairs][size-1] ^= 1
	}
}
