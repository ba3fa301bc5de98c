#include "textflag.h"

// Both kernels work on a strip of four vectors at a time, with these registers:
//
//	R8, R9  the row and its length
//	R10     the inputs
//	R11     bitMatrices
//	DI      the output, or the symbol to compare
//	SI      the strip's first column
//	DX      the last strip's first column
//	Z0-Z3   the strip's sum

#define STRIP 256

#define ADD_PRODUCT(offset, sum) \
	VMOVDQU64      offset(AX)(SI*1), Z5; \
	VGF2P8AFFINEQB $0, Z4, Z5, Z5;       \
	VPXORQ         Z5, sum, sum

// ADD_ROW adds each input, times its coefficient, to Z0-Z3.
#define ADD_ROW \
	XORQ CX, CX;                  \
	MOVQ R10, BX;                 \
input:                            \
	MOVBQZX      (R8)(CX*1), AX;  \
	VPBROADCASTQ (R11)(AX*8), Z4; \
	MOVQ         (BX), AX;        \
	ADD_PRODUCT(0, Z0);           \
	ADD_PRODUCT(64, Z1);          \
	ADD_PRODUCT(128, Z2);         \
	ADD_PRODUCT(192, Z3);         \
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
	VPXORQ Z0, Z0, Z0
	VPXORQ Z1, Z1, Z1
	VPXORQ Z2, Z2, Z2
	VPXORQ Z3, Z3, Z3
	ADD_ROW
	VMOVDQU64 Z0, (DI)(SI*1)
	VMOVDQU64 Z1, 64(DI)(SI*1)
	VMOVDQU64 Z2, 128(DI)(SI*1)
	VMOVDQU64 Z3, 192(DI)(SI*1)
	NEXT_STRIP
	VZEROUPPER
	RET

// FIND_NONZERO jumps with a mask in AX, or else moves SI on by a vector.
#define FIND_NONZERO(sum) \
	VPTESTMB sum, sum, K1; \
	KMOVQ    K1, AX;       \
	TESTQ    AX, AX;       \
	JNZ      found;        \
	ADDQ     $64, SI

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
	VMOVDQU64 (DI)(SI*1), Z0
	VMOVDQU64 64(DI)(SI*1), Z1
	VMOVDQU64 128(DI)(SI*1), Z2
	VMOVDQU64 192(DI)(SI*1), Z3
	ADD_ROW
	VPORQ    Z0, Z1, Z4
	VPORQ    Z2, Z3, Z5
	VPORQ    Z4, Z5, Z4
	VPTESTMB Z4, Z4, K1
	KORTESTQ K1, K1
	JNZ      differs
	NEXT_STRIP
	MOVQ     $-1, ret+72(FP)
	VZEROUPPER
	RET

differs:
	FIND_NONZERO(Z0)
	FIND_NONZERO(Z1)
	FIND_NONZERO(Z2)
	FIND_NONZERO(Z3)

found:
	BSFQ AX, AX
	ADDQ AX, SI
	MOVQ SI, ret+72(FP)
	VZEROUPPER
	RET
