/* Opens the flight code: asks for plain IEEE 754 arithmetic, in which every processor rounds alike.
 * gcnet_leave.h gives the caller's settings back. */
#include <float.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__)
#error "gcnet: -ffast-math and its parts reorder arithmetic and give wrong commands. Compile this file without them."
#endif
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD != 0) && (FLT_EVAL_METHOD != 16)
#error "gcnet: excess precision (x87) changes the commands. Compile this file with -msse2 -mfpmath=sse."
#endif
#if (FLT_MANT_DIG != 24) || (DBL_MANT_DIG != 53)
#error "gcnet: float and double must be IEEE 754 single and double precision."
#endif

/* No fused multiply-add, which only some processors have, and no loop turned into a call of memset. */
#if defined(__clang__) && defined(__x86_64__)
#pragma float_control(push)
#endif
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC push_options
#pragma GCC optimize("fp-contract=off", "no-tree-loop-distribute-patterns")
#else
#pragma STDC FP_CONTRACT OFF
#endif
