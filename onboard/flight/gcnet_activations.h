/* Activation functions and the square root, for every finite float, without libm.
 *
 * Each polynomial is a minimax fit whose own error is under a tenth of a unit in the last place. What remains is
 * rounding, which has no preferred direction. No intermediate value is subnormal. */
#ifndef GCNET_ACTIVATIONS_H
#define GCNET_ACTIVATIONS_H

#include "gcnet_lanes.h"

#define GCNET_LINEAR 0u
#define GCNET_SOFTPLUS 1u
#define GCNET_TANH 2u
#define GCNET_SIGMOID 3u
#define GCNET_RELU 4u
#define GCNET_SINE 5u
#define GCNET_LEAKY_RELU 6u
#define GCNET_RAMP 7u
#define GCNET_ELU 8u
#define GCNET_SOFTSIGN 9u
#define GCNET_SWISH 10u
#define GCNET_HARDSWISH 11u
#define GCNET_MISH 12u
#define GCNET_GELU 13u
#define GCNET_GELU_TANH 14u
#define GCNET_LAST_ACTIVATION 14u

/* Bit k is set if activation k is compiled in. Linear and sigmoid always are. */
#ifndef GCNET_ACTIVATIONS
#define GCNET_ACTIVATIONS 0x7FFFu
#endif
#define GCNET_HAS(kind) (((((uint32_t)GCNET_ACTIVATIONS | 9u) >> (kind)) & 1u) != 0u)

#define GCNET_CAP_RESULT 0x42AE0000u /* 87: exp(-87) is still a normal number */
#define GCNET_CAP_FACTOR 0x420A0000u /* 34.5: exp(-34.5) is still above GCNET_LEAST_FACTOR */

/* min(|x|, cap) */
GCNET_INLINE gcnet_reals gcnet_capped(gcnet_reals x, uint32_t cap)
{
    const gcnet_words excess = (gcnet_as_words(x) & GCNET_MAGNITUDE) - cap;
    return gcnet_as_reals((excess & gcnet_negative(excess)) + cap);
}

/* exp(-a) for 0 <= a <= 87, as 2^k exp(r) with |r| <= ln(2)/2. */
GCNET_INLINE gcnet_reals gcnet_decay(gcnet_reals a)
{
    const float whole = 12582912.0f;               /* adding 1.5 * 2^23 leaves an integer in the low bits */
    const gcnet_reals lifted = a + 9.094947e-13f;  /* 2^-40: too little to matter, enough to keep r * r normal */
    const gcnet_reals rounded = whole - (lifted * 1.44269502f);
    const gcnet_reals k = whole - rounded;
    const gcnet_reals r = ((k * 0.693145752f) - lifted) + (k * 1.42860677e-6f); /* ln(2) in two parts */
    gcnet_reals p = 0.00836867839f + (r * 0.00138211995f);
    p = 0.0416682623f + (r * p);
    p = 0.166665211f + (r * p);
    p = 0.49999994f + (r * p);
    p = 1.0f + (r + ((r * r) * p));
    return gcnet_as_reals(gcnet_as_words(p) + (gcnet_as_words(rounded) << 23));
}

GCNET_INLINE gcnet_reals gcnet_relu(gcnet_reals x)
{
    return gcnet_as_reals(gcnet_as_words(x) & ~gcnet_negative(gcnet_as_words(x)));
}

/* max(x, 0) + log(1 + e), with e = exp(-|x|). The logarithm is 2 atanh(s), s = e / (2 + e), arranged as e less a
 * correction so that it keeps the relative precision of e. The result is never below exp(-cap). */
GCNET_INLINE gcnet_reals gcnet_softplus(gcnet_reals x, uint32_t cap)
{
    const gcnet_reals e = gcnet_decay(gcnet_capped(x, cap));
    const gcnet_words felt = gcnet_negative(GCNET_POWER_OF_TWO(-30) - gcnet_as_words(e));
    const gcnet_reals t = gcnet_as_reals(gcnet_as_words(e) & felt);
    const gcnet_reals s = t / (2.0f + t);
    const gcnet_reals z = s * s;
    gcnet_reals p = 0.280030876f + (z * 0.280064762f);
    p = 0.400214344f + (z * p);
    p = 0.666664183f + (z * p);
    return gcnet_relu(x) + (e - (s * (t - (z * p))));
}

/* Exactly 1 above 17.4. */
GCNET_INLINE gcnet_reals gcnet_sigmoid(gcnet_reals x)
{
    const gcnet_reals e = gcnet_decay(gcnet_capped(x, GCNET_CAP_RESULT));
    const gcnet_reals lesser = e / (1.0f + e);
    return gcnet_choose(gcnet_negative(gcnet_as_words(x)), lesser, 1.0f - lesser);
}

GCNET_INLINE gcnet_reals gcnet_tanh(gcnet_reals x)
{
    const gcnet_reals a = gcnet_capped(x, GCNET_CAP_RESULT);
    const gcnet_reals e = gcnet_decay(gcnet_capped(a + a, GCNET_CAP_RESULT));
    const gcnet_reals outer = 1.0f - ((e + e) / (1.0f + e));
    const gcnet_reals t = gcnet_flush_lanes(a, GCNET_POWER_OF_TWO(-20));
    const gcnet_reals z = t * t;
    gcnet_reals p = -0.00766587118f + (z * 0.00174179941f);
    p = 0.0214578193f + (z * p);
    p = -0.0538945384f + (z * p);
    p = 0.133327201f + (z * p);
    p = -0.333333164f + (z * p);
    p = gcnet_choose(gcnet_below(a, 0x3F400000u), a + (a * (z * p)), outer); /* the series holds below 0.75 */
    return gcnet_as_reals(gcnet_as_words(p) | (gcnet_as_words(x) & GCNET_SIGN));
}

/* The activations from here to gcnet_imported serve users' own networks. They take what is below 2^-100 as zero. */

/* x limited to [0, 1]. */
GCNET_INLINE gcnet_reals gcnet_ramp(gcnet_reals x)
{
    return gcnet_capped(gcnet_relu(x), GCNET_POWER_OF_TWO(0));
}

/* Below zero, exp(x) - 1 is 2t / (1 - t) with t = tanh(x / 2), which does not cancel. */
GCNET_INLINE gcnet_reals gcnet_elu(gcnet_reals x)
{
    const gcnet_reals t = gcnet_tanh(0.5f * gcnet_capped(x, GCNET_CAP_RESULT));
    return gcnet_choose(gcnet_negative(gcnet_as_words(x)), (-2.0f * t) / (1.0f + t), x);
}

/* x times a gate that never quite closes, and so x is kept above -87. */
GCNET_INLINE gcnet_reals gcnet_gated(gcnet_reals x, gcnet_reals gate)
{
    return gcnet_choose(gcnet_negative(gcnet_as_words(x)), -gcnet_capped(x, GCNET_CAP_RESULT), x) * gate;
}

/* tanh(softplus(x)) is n / (n + 2), with n = exp(x) (exp(x) + 2). */
GCNET_INLINE gcnet_reals gcnet_mish_gate(gcnet_reals x)
{
    const gcnet_reals e = gcnet_decay(gcnet_capped(x, GCNET_CAP_RESULT));
    const gcnet_reals n = e * (e + 2.0f);
    const gcnet_reals t = gcnet_flush_lanes(e, GCNET_POWER_OF_TWO(-30));
    const gcnet_reals rest = (t + t) * t;
    return gcnet_choose(gcnet_negative(gcnet_as_words(x)), n / (n + 2.0f), 1.0f - (rest / (1.0f + ((t + t) + rest))));
}

/* The normal distribution function. Its tail is exp(-a^2 / 2) times a fit that holds to 1e-7 of it up to a = 12. */
GCNET_INLINE gcnet_reals gcnet_gelu_gate(gcnet_reals x)
{
    const gcnet_reals a = gcnet_flush_lanes(gcnet_capped(x, 0x41400000u), GCNET_POWER_OF_TWO(-30));
    const gcnet_reals t = 1.0f / (1.0f + (0.3f * a));
    gcnet_reals p = -0.161678925f + (t * 0.0367414616f);
    p = 0.214132339f + (t * p);
    p = -0.0609194785f + (t * p);
    p = 0.132439926f + (t * p);
    p = 0.0987193063f + (t * p);
    p = 0.120949052f + (t * p);
    p = 0.119616278f + (t * p);
    p = (t * p) * gcnet_decay((0.5f * a) * a);
    return gcnet_choose(gcnet_negative(gcnet_as_words(x)), p, 1.0f - p);
}

GCNET_INLINE gcnet_reals gcnet_gelu_tanh_gate(gcnet_reals x)
{
    const gcnet_reals a = gcnet_flush_lanes(gcnet_capped(x, GCNET_POWER_OF_TWO(4)), GCNET_POWER_OF_TWO(-30));
    const gcnet_reals cubic = a * (1.59576912f + (0.0713548163f * (a * a)));
    return gcnet_sigmoid(gcnet_as_reals(gcnet_as_words(cubic) | (gcnet_as_words(x) & GCNET_SIGN)));
}

GCNET_INLINE gcnet_reals gcnet_imported(uint32_t kind, gcnet_reals sums)
{
    const gcnet_reals x = gcnet_flush_lanes(sums, GCNET_POWER_OF_TWO(-100));
    gcnet_reals y = x;
    if (GCNET_HAS(GCNET_LEAKY_RELU) && (kind == GCNET_LEAKY_RELU)) {
        y = gcnet_choose(gcnet_negative(gcnet_as_words(x)), 0.01f * x, x);
    } else if (GCNET_HAS(GCNET_RAMP) && (kind == GCNET_RAMP)) {
        y = gcnet_ramp(x);
    } else if (GCNET_HAS(GCNET_ELU) && (kind == GCNET_ELU)) {
        y = gcnet_elu(x);
    } else if (GCNET_HAS(GCNET_SOFTSIGN) && (kind == GCNET_SOFTSIGN)) {
        y = x / (1.0f + gcnet_as_reals(gcnet_as_words(x) & GCNET_MAGNITUDE));
    } else if (GCNET_HAS(GCNET_SWISH) && (kind == GCNET_SWISH)) {
        y = gcnet_gated(x, gcnet_sigmoid(x));
    } else if (GCNET_HAS(GCNET_HARDSWISH) && (kind == GCNET_HARDSWISH)) {
        y = x * gcnet_ramp((x + 3.0f) / 6.0f);
    } else if (GCNET_HAS(GCNET_MISH) && (kind == GCNET_MISH)) {
        y = gcnet_gated(x, gcnet_mish_gate(x));
    } else if (GCNET_HAS(GCNET_GELU) && (kind == GCNET_GELU)) {
        y = gcnet_gated(x, gcnet_gelu_gate(x));
    } else if (GCNET_HAS(GCNET_GELU_TANH) && (kind == GCNET_GELU_TANH)) {
        y = gcnet_gated(x, gcnet_gelu_tanh_gate(x));
    } else {
        /* not compiled in: the image's check refuses it */
    }
    return y;
}

/* A magnitude of at least 1/2 in quarter turns, modulo 4, with 62 bits after the point. The mantissa is multiplied
 * by the 96 bits of 2/pi that matter at its exponent (Payne and Hanek), so large arguments lose nothing. */
GCNET_FUNCTION uint64_t gcnet_quarter_turns(uint32_t magnitude)
{
    static const uint32_t two_over_pi[8] = {0u,          0xA2F9836Eu, 0x4E441529u, 0xFC2757D1u,
                                            0xF534DDC0u, 0xDB629599u, 0x3C439041u, 0xFE5163ABu};
    const uint32_t first = ((magnitude >> 23) - 120u) & 255u;
    const uint32_t shift = first & 31u;
    const uint64_t mantissa = ((uint64_t)magnitude & 0x7FFFFFu) | 0x800000u;
    uint64_t product[3];
    for (uint32_t i = 0u; i < 3u; i++) {
        const uint32_t at = (first >> 5) + i;
        const uint32_t following = (two_over_pi[(at + 1u) & 7u] >> 1) >> (31u - shift);
        const uint32_t window = (two_over_pi[at & 7u] << shift) | following;
        product[i] = mantissa * window;
    }
    return (product[0] << 32) + product[1] + (product[2] >> 32);
}

GCNET_FUNCTION float gcnet_sine(float x)
{
    const uint32_t magnitude = gcnet_bits(x) & GCNET_MAGNITUDE;
    const uint32_t small = 0u - ((magnitude - GCNET_POWER_OF_TWO(-1)) >> 31);
    const uint64_t turns = gcnet_quarter_turns(magnitude);
    const uint32_t quadrant = (((uint32_t)(turns >> 61) + 1u) >> 1) & ~small;
    const uint32_t behind = (uint32_t)(turns >> 61) & 1u & ~small;
    const uint64_t rest = (turns << 2) ^ (0u - (uint64_t)behind); /* the distance to the nearest quarter turn */

    /* The first 12 bits times the first 8 of pi/2 are exact, so the angle is known as r + beyond, past r's rounding. */
    const float high = (float)(int32_t)(uint32_t)(rest >> 52) * 2.44140625e-4f;
    const float low = ((float)(int32_t)((uint32_t)(rest >> 28) & 0xFFFFFFu) * 1.45519152e-11f) +
                      ((float)(int32_t)((uint32_t)(rest >> 4) & 0xFFFFFFu) * 8.67361738e-19f);
    const float coarse = high * 1.5703125f;
    const float fine = ((high + low) * 4.83826792e-4f) + (low * 1.5703125f);
    const float reduced = coarse + fine;
    const float beyond = gcnet_float(gcnet_bits((coarse - reduced) + fine) & ~small);
    const float r = gcnet_float((magnitude & small) | (gcnet_bits(reduced) & ~small));
    const float t = gcnet_flush(r, GCNET_POWER_OF_TWO(-20));
    const float z = t * t;
    const float sine = r + (beyond + (r * (z * (-0.166666552f + (z * (0.00833218917f + (z * -0.000195182831f)))))));
    const float cosine =
        1.0f - ((t * beyond) + (z * (0.5f - (z * (0.0416666456f + (z * (-0.00138873106f + (z * 2.44325565e-05f))))))));
    const uint32_t odd = 0u - (quadrant & 1u);
    const uint32_t value = (gcnet_bits(cosine) & odd) | ((gcnet_bits(sine) ^ (behind << 31)) & ~odd);
    return gcnet_float(value ^ ((quadrant >> 1) << 31) ^ (gcnet_bits(x) & GCNET_SIGN));
}

/* For a normal x > 0: halving the exponent is within 4%, and each of Heron's steps squares the error. */
GCNET_FUNCTION float gcnet_root(float x)
{
    float y = gcnet_float((gcnet_bits(x) >> 1) + 0x1FBB4F2Eu);
    for (uint32_t i = 0u; i < 3u; i++) {
        y = 0.5f * (y + (x / y));
    }
    return y;
}

/* Applies an activation in place to at least one value, and leaves no result between zero and `least`. There must be
 * room for whole lanes. */
GCNET_APART void gcnet_activation(uint32_t kind, float *values, uint32_t count, uint32_t least)
{
    const uint32_t groups = (count + ((uint32_t)GCNET_LANES - 1u)) / (uint32_t)GCNET_LANES;
    gcnet_reals *lanes = (gcnet_reals *)values;
    for (uint32_t i = count; i < (groups * (uint32_t)GCNET_LANES); i++) {
        values[i] = 0.0f;
    }
    if (GCNET_HAS(GCNET_SOFTPLUS) && (kind == GCNET_SOFTPLUS)) {
        const uint32_t cap = (least == GCNET_LEAST_FACTOR) ? GCNET_CAP_FACTOR : GCNET_CAP_RESULT;
        const gcnet_reals *const end = &lanes[groups];
        do {
            *lanes = gcnet_softplus(*lanes, cap);
            lanes++;
        } while (lanes != end);
    } else if (GCNET_HAS(GCNET_SINE) && (kind == GCNET_SINE)) {
        for (uint32_t i = 0u; i < count; i++) {
            values[i] = gcnet_flush(gcnet_sine(values[i]), least);
        }
    } else if (((uint32_t)GCNET_ACTIVATIONS > 0x3Fu) && (kind > GCNET_SINE)) {
        for (uint32_t i = 0u; i < groups; i++) {
            lanes[i] = gcnet_flush_lanes(gcnet_imported(kind, lanes[i]), least);
        }
    } else {
        for (uint32_t i = 0u; i < groups; i++) {
            gcnet_reals y = lanes[i];
            if (GCNET_HAS(GCNET_TANH) && (kind == GCNET_TANH)) {
                y = gcnet_tanh(y);
            } else if (GCNET_HAS(GCNET_RELU) && (kind == GCNET_RELU)) {
                y = gcnet_relu(y);
            } else if (kind == GCNET_SIGMOID) {
                y = gcnet_sigmoid(y);
            } else {
                /* linear */
            }
            lanes[i] = gcnet_flush_lanes(y, least);
        }
    }
}

#endif
