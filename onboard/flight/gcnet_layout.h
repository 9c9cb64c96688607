/* The image: everything that guidance knows of one network, as 32-bit words.
 *
 * A float is one word and a double two, the low half first. Sections, in order:
 *   header      GCNET_HEADER_WORDS words, at the places named below
 *   layers      for each: the biases, then for each input its weight in every output
 *   scaling     for each input: origin and scale, as doubles (as floats for gcnet_perceptron)
 *   ellipsoids  for each: the centre, then a lower-triangular factor by rows
 *   answers     for each: a state, as doubles, and the command that it must give
 *   checksum    CRC-32 of all the words before it, each taken low byte first */
#ifndef GCNET_LAYOUT_H
#define GCNET_LAYOUT_H

#include "gcnet_lanes.h"

#define GCNET_FORMAT 1u
#define GCNET_MAGIC 0x494E4347u /* "GCNI" */
#define GCNET_MAX_STATES 8u
#define GCNET_MAX_LAYERS 24u
#define GCNET_ZOOM_FEATURES 7u

#define GCNET_AT_MAGIC 0u
#define GCNET_AT_FORMAT 1u
#define GCNET_AT_WORDS 2u
#define GCNET_AT_INTERFACE 3u /* a hash of the inputs, their units, the frame, the period and the commands */
#define GCNET_AT_INPUTS 4u
#define GCNET_AT_OUTPUTS 5u
#define GCNET_AT_LAYERS 6u
#define GCNET_AT_ELLIPSOIDS 7u
#define GCNET_AT_ANSWERS 8u
#define GCNET_AT_SCALING 9u /* where that section starts */
#define GCNET_AT_LIMIT 10u  /* float: for scaled inputs below it, no layer can overflow */
#define GCNET_AT_ZOOM 11u   /* float: the fourth power of the zoom, or zero for no zoom features */
#define GCNET_AT_TRIM 12u   /* float */
#define GCNET_AT_DIGEST 13u /* 8 words: SHA-256 of the trained network */

/* Cut-off. Times are in guidance periods, and accelerations in units of speed a period. */
#define GCNET_AT_RULE 21u         /* GCNET_NEVER, GCNET_BY_TIME or GCNET_BY_STATE */
#define GCNET_AT_RATE 22u         /* double: periods a second */
#define GCNET_AT_TARGET 24u       /* 6 doubles, SI */
#define GCNET_AT_GATE 36u         /* 2 doubles: 1 / the gate's radius and 1 / its speed, the units below */
#define GCNET_AT_LATENCY 40u      /* float, as are the rest */
#define GCNET_AT_THRUST 41u       /* the engine's acceleration, times the mass in kg where there is one */
#define GCNET_AT_COAST 42u        /* 3: the acceleration at the target with the engine off */
#define GCNET_AT_ALONG 45u        /* 3: weighs the distance along the target's velocity as a speed */
#define GCNET_AT_PASSING 48u      /* how fast that distance grows at the target's velocity */
#define GCNET_AT_CLOSE 49u        /* a miss below which the prediction alone decides */
#define GCNET_AT_NOISE 50u        /* a rise in the miss that navigation noise cannot explain */
#define GCNET_AT_LAYER_TABLE 56u  /* for each layer: its width, plus 65536 times its activation */
#define GCNET_HEADER_WORDS 80u

#define GCNET_NEVER 0u
#define GCNET_BY_TIME 1u
#define GCNET_BY_STATE 2u

/* What the functions return. */
#define GCNET_OK 0
#define GCNET_NOT_FINITE 1       /* an input is NaN, infinite, or so large that a layer could overflow */
#define GCNET_ZERO_DIRECTION 2   /* the network points nowhere */
#define GCNET_OUTSIDE_ENVELOPE 3 /* the state is unlike those that the network was proved on */
#define GCNET_CORRUPT 4          /* a checksum does not match */
#define GCNET_SELF_TEST_FAILED 5 /* this build does not reproduce the known answers */
#define GCNET_MALFORMED 6        /* not an image, or its sizes contradict each other */
#define GCNET_OTHER_FORMAT 7     /* an image for another version of this code, or an activation not compiled in */
#define GCNET_OTHER_INTERFACE 8  /* an image for other inputs, frame, period or commands */
#define GCNET_TOO_LARGE 9        /* larger than a bank, or wider than GCNET_MAX_WIDTH */
#define GCNET_OUT_OF_ORDER 10    /* a gap in an upload, or a call that needs another before it */

GCNET_FUNCTION double gcnet_double(const uint32_t *words)
{
    union { uint64_t word; double real; } both;
    both.word = ((uint64_t)words[1] << 32) | words[0];
    return both.real;
}

/* The high word without its sign, which orders magnitudes and puts NaN above them all. */
GCNET_INLINE uint32_t gcnet_double_size(double value)
{
    union { uint64_t word; double real; } both;
    both.real = value;
    return (uint32_t)(both.word >> 32) & GCNET_MAGNITUDE;
}

/* Rounds to float. What is tiny becomes zero, and what is huge or not a number becomes 2^100. */
GCNET_FUNCTION float gcnet_narrow(double value)
{
    const uint32_t exponent = gcnet_double_size(value) >> 20;
    float result = 0.0f;
    if (exponent >= (1023u + 100u)) {
        result = gcnet_float(GCNET_POWER_OF_TWO(100));
    } else if (exponent >= (1023u - 50u)) {
        result = (float)value;
    } else {
        /* stays zero */
    }
    return result;
}

#endif
