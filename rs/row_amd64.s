#include "textflag.h"

// Both kernels work on a strip of eight vectors at a time, with these registers:
//
//	R8, R9  the row and its length
//	R10     the inputs
//	R11     bitMatrices
//	DI      the output, or the symbol to compare
//	SI      the strip's first column
//	DX      the last strip's first column
//	Z0-Z7   the strip's sum

#define STRIP 512

#define EACH_VECTOR(DO) \
	DO(0, Z0); DO(64, Z1); DO(128, Z2); DO(192, Z3); \
	DO(256, Z4); DO(320, Z5); DO(384, Z6); DO(448, Z7)

#define CLEAR(offset, sum) VPXORQ sum, sum, sum
#define LOAD(offset, sum) VMOVDQU64 offset(DI)(SI*1), sum
#define STORE(offset, sum) VMOVDQU64 sum, offset(DI)(SI*1)
#define MERGE(offset, sum) VPORQ sum, Z8, Z8

#define ADD_PRODUCT(offset, sum) \
	VMOVDQU64      offset(AX)(SI*1), Z9; \
	VGF2P8AFFINEQB $0, Z8, Z9, Z9;       \
	VPXORQ         Z9, sum, sum

// FIND_NONZERO jumps with a mask in AX, or else moves SI on by a vector.
#define FIND_NONZERO(offset, sum) \
	VPTESTMB sum, sum, K1; \
	KMOVQ    K1, AX;       \
	TESTQ    AX, AX;       \
	JNZ      found;        \
	ADDQ     $64, SI

// ADD_ROW adds each input, times its coefficient, to the sum.
#define ADD_ROW \
	XORQ CX, CX;                  \
	MOVQ R10, BX;                 \
input:                            \
	MOVBQZX      (R8)(CX*1), AX;  \
	VPBROADCASTQ (R11)(AX*8), Z8; \
	MOVQ         (BX), AX;        \
	EACH_VECTOR(ADD_PRODUCT);     \
	ADDQ         $24, BX;         \
	INCQ         CX;              \
	CMPQ         CX, R9;          \
	JB           input

// NEXT_STRIP loops until the last strip is done, which may overlap the one before it.
#define NEXT_STRIP \
	MOVQ    SI, AX;     \
	ADDQ    $STRIP, SI; \
	CMPQ    SI, DX;     \
	CMOVQHI DX, SI;     \
	CMPQ    AX, DX;     \
	JB      strip

// func storeSum(row []byte, in [][]byte, out []byte)
TEXT ·storeSum(SB), NOSPLIT, $0-72
	MOVQ row_base+0(FP), R8
	MOVQ row_len+8(FP), R9
	MOVQ in_base+24(FP), R10
	MOVQ out_base+48(FP), DI
	MOVQ out_len+56(FP), DX
	LEAQ ·bitMatrices(SB), R11
	SUBQ $STRIP, DX
	XORQ SI, SI

strip:
	EACH_VECTOR(CLEAR)
	ADD_ROW
	EACH_VECTOR(STORE)
	NEXT_STRIP
	VZEROUPPER
	RET

// func compareSum(row []byte, in [][]byte, got []byte) int
TEXT ·compareSum(SB), NOSPLIT, $0-80
	MOVQ row_base+0(FP), R8
	MOVQ row_len+8(FP), R9
	MOVQ in_base+24(FP), R10
	MOVQ got_base+48(FP), DI
	MOVQ got_len+56(FP), DX
	LEAQ ·bitMatrices(SB), R11
	SUBQ $STRIP, DX
	XORQ SI, SI

strip:
	// Starting from the symbol leaves zeros where it equals the sum.
	EACH_VECTOR(LOAD)
	ADD_ROW
	VPXORQ   Z8, Z8, Z8
	EACH_VECTOR(MERGE)
	VPTESTMB Z8, Z8, K1
	KORTESTQ K1, K1
	JNZ      differs
	NEXT_STRIP
	MOVQ     $-1, ret+72(FP)
	VZEROUPPER
	RET

differs:
	EACH_VECTOR(FIND_NONZERO)

found:
	BSFQ AX, AX
	ADDQ AX, SI
	MOVQ SI, ret+72(FP)
	VZEROUPPER
	RET
