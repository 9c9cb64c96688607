/* Lanes: one float on a flight processor, or several side by side where there is a vector unit.
 *
 * Each lane works on its own neuron, with the same operations in the same order, so the number of lanes changes the
 * speed and never a bit. Define GCNET_LANES as 1 for ISO C throughout. Choices are made with masks, not branches, so
 * that the time does not depend on the data. */
#ifndef GCNET_LANES_H
#define GCNET_LANES_H

#ifndef GCNET_LANES
#if defined(__GNUC__) && defined(__AVX512F__)
#define GCNET_LANES 16
#elif defined(__GNUC__) && defined(__AVX2__)
#define GCNET_LANES 8
#elif defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__))
#define GCNET_LANES 4
#else
#define GCNET_LANES 1
#endif
#endif

#if defined(__clang__)
#define GCNET_ATTRIBUTES __attribute__((unused, no_builtin)) /* no loop becomes a call of memset */
#define GCNET_UNROLL_FULLY _Pragma("unroll 24")
#elif defined(__GNUC__)
#define GCNET_ATTRIBUTES __attribute__((unused))
#define GCNET_UNROLL_FULLY _Pragma("GCC unroll 24")
#else
#define GCNET_ATTRIBUTES
#define GCNET_UNROLL_FULLY
#endif

/* GCNET_APART keeps a hot loop in a function of its own, where it has all the registers. */
#define GCNET_FUNCTION static inline GCNET_ATTRIBUTES
#if defined(__GNUC__)
#define GCNET_INLINE GCNET_FUNCTION __attribute__((always_inline))
#define GCNET_APART static GCNET_ATTRIBUTES __attribute__((noinline))
#define GCNET_ALIGNED __attribute__((aligned(64)))
#define GCNET_MAY_ALIAS __attribute__((may_alias))
#else
#define GCNET_INLINE GCNET_FUNCTION
#define GCNET_APART GCNET_FUNCTION
#define GCNET_ALIGNED
#define GCNET_MAY_ALIAS
#endif

/* The public calls are declared GCNET_API and defined GCNET_PUBLIC. The linkable form gives them external linkage. */
#ifndef GCNET_API
#define GCNET_API static inline
#define GCNET_PUBLIC GCNET_FUNCTION
#else
#define GCNET_PUBLIC GCNET_ATTRIBUTES
#endif

typedef uint32_t GCNET_MAY_ALIAS gcnet_raw; /* a word of any object, for a checksum */

#if GCNET_LANES > 1
typedef float gcnet_reals __attribute__((vector_size(4 * GCNET_LANES), aligned(4), may_alias));
typedef uint32_t gcnet_words __attribute__((vector_size(4 * GCNET_LANES), aligned(4), may_alias));
#else
typedef float gcnet_reals;
typedef uint32_t gcnet_words;
#endif

/* Armv7 loads two words at once from the address of any word, which saves a quarter of a layer's instructions. */
#if !defined(GCNET_PAIRS) && defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FP) && (GCNET_LANES == 1)
#define GCNET_PAIRS 1
#elif !defined(GCNET_PAIRS)
#define GCNET_PAIRS 0
#endif
#if GCNET_PAIRS
typedef double GCNET_MAY_ALIAS gcnet_two_reals;
typedef uint64_t GCNET_MAY_ALIAS gcnet_two_words;
#endif

#define GCNET_SIGN 0x80000000u
#define GCNET_MAGNITUDE 0x7FFFFFFFu
#define GCNET_POWER_OF_TWO(exponent) ((uint32_t)(127 + (exponent)) << 23) /* its bit pattern */

/* Processors differ on subnormal numbers. Weights and the inputs of a layer are zero or at least 2^-50, so that
 * every product and sum is zero or at least 2^-123, which is normal. */
#define GCNET_LEAST_FACTOR GCNET_POWER_OF_TWO(-50)
#define GCNET_LEAST_RESULT GCNET_POWER_OF_TWO(-125)

GCNET_INLINE float gcnet_float(uint32_t bits)
{
    union { uint32_t word; float real; } both;
    both.word = bits;
    return both.real;
}

GCNET_INLINE uint32_t gcnet_bits(float value)
{
    union { uint32_t word; float real; } both;
    both.real = value;
    return both.word;
}

GCNET_INLINE gcnet_reals gcnet_as_reals(gcnet_words bits)
{
#if GCNET_LANES > 1
    return (gcnet_reals)bits;
#else
    return gcnet_float(bits);
#endif
}

GCNET_INLINE gcnet_words gcnet_as_words(gcnet_reals values)
{
#if GCNET_LANES > 1
    return (gcnet_words)values;
#else
    return gcnet_bits(values);
#endif
}

GCNET_INLINE gcnet_reals gcnet_load(const uint32_t *words)
{
    return gcnet_as_reals(*(const gcnet_words *)words);
}

/* All ones where the top bit is set. */
GCNET_INLINE gcnet_words gcnet_negative(gcnet_words bits)
{
    return 0u - (bits >> 31);
}

/* All ones where the magnitude is below that of `bound`. */
GCNET_INLINE gcnet_words gcnet_below(gcnet_reals x, uint32_t bound)
{
    return gcnet_negative((gcnet_as_words(x) & GCNET_MAGNITUDE) - bound);
}

GCNET_INLINE gcnet_reals gcnet_choose(gcnet_words mask, gcnet_reals chosen, gcnet_reals otherwise)
{
    return gcnet_as_reals((gcnet_as_words(chosen) & mask) | (gcnet_as_words(otherwise) & ~mask));
}

/* Zero where the magnitude is below that of `least`. */
GCNET_INLINE gcnet_reals gcnet_flush_lanes(gcnet_reals x, uint32_t least)
{
    return gcnet_as_reals(gcnet_as_words(x) & ~gcnet_below(x, least));
}

GCNET_INLINE float gcnet_flush(float x, uint32_t least)
{
    const uint32_t bits = gcnet_bits(x);
    return gcnet_float(bits & ~(0u - (((bits & GCNET_MAGNITUDE) - least) >> 31)));
}

#endif
