package transport

import (
	"context"
	"fmt"
	"testing"
)

// BenchmarkRoundTrip sends a frame to a peer on loopback, which sends it back.
func BenchmarkRoundTrip(b *testing.B) {
	for _, size := range []int{1, 64} {
		b.Run(fmt.Sprint(size, "bits"), func(b *testing.B) {
			w, back := newWorld(b, 4, 1), make(chan struct{}, 1)
			one := w.start(1, func(n *node) { n.deliver = func(context.Context, int, []Packet) { back <- struct{}{} } })
			w.linked(one, w.start(2, func(n *node) {
				n.deliver = func(_ context.Context, from int, packets []Packet) { n.Send(from, packets) }
			}))
			var packets []Packet
			for i := range size {
				packets = append(packets, bit(fmt.Sprint("instance-", i)))
			}
			b.ReportAllocs()
			for b.Loop() {
				one.Send(2, packets)
				<-back
			}
		})
	}
}

// BenchmarkPayload sends 1 MiB to a peer on loopback, and waits until it is in.
func BenchmarkPayload(b *testing.B) {
	p := offer("a", randomBytes(1, 1<<20))
	for name, consume := range map[string]func(*Incoming) error{
		"read":    func(in *Incoming) error { _, err := in.Read(); return err },
		"compare": func(in *Incoming) error { _, _, err := in.Compare(p.Message.Payload, nil); return err },
	} {
		b.Run(name, func(b *testing.B) {
			done := make(chan error, 1)
			one, _ := newWorld(b, 4, 1).pair(func(n *node) {
				n.receive = func(_ context.Context, _ int, in *Incoming) { done <- consume(in) }
			})
			b.SetBytes(1 << 20)
			b.ReportAllocs()
			for b.Loop() {
				one.Send(2, []Packet{p})
				if err := <-done; err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
