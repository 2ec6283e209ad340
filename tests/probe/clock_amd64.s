#include "textflag.h"

TEXT ·divertClock(SB), NOSPLIT, $0-0
	MOVQ runtime·vdsoClockgettimeSym(SB), AX
	MOVQ AX, ·kernelClock(SB)
	LEAQ ·shiftedClock(SB), AX
	MOVQ AX, runtime·vdsoClockgettimeSym(SB)
	RET

// It is called as the C function is: DI names the clock, and SI points at the result.
TEXT ·shiftedClock(SB), NOSPLIT|NOFRAME, $0-0
	PUSHQ AX
	PUSHQ DI
	PUSHQ SI
	MOVQ  ·kernelClock(SB), AX
	CALL  AX
	POPQ  SI
	POPQ  DI
	POPQ  CX
	CMPL  DI, $0
	JNE   done
	MOVQ  ·clockShift(SB), CX
	MOVQ  (CX), CX
	ADDQ  CX, (SI)

done:
	RET
