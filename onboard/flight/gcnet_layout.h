/* The image: everything that guidance knows of one network and its mission, as 32-bit words.
 *
 * A float is one word and a double two, the low half first. Sections, in order:
 *   header      the places named below, which end with a word for each layer
 *   parts       nothing, as in format 2, or where each of GCNET_PARTS starts and the last one ends, and then those
 *   scaling     for each input: origin and scale, as doubles (as floats for gcnet_perceptron)
 *   features    blocks (gcnet_blocks.h)
 *   head        blocks
 *   idle        the command of a network that has none to give, then guidance's before its first good sample
 *   predictor   what one period does to the state (gcnet_predictor.h), or nothing
 *   track       for each knot: the time to go, 1 / the time to the next knot, and each value with its slope, as doubles
 *   envelope    for each ellipsoid: the centre, then a lower-triangular factor by rows
 *   known       for each answer: a state, as doubles, and the command that it must give after the one before
 *   weights     for each layer: the biases, then for each input its weight in every output
 *   checksum    CRC-32 of all the words before it, each taken low byte first
 *
 * The words before the track are vital: they decide what is read, which commands are valid and when to cut off. They
 * are a multiple of 8 and add up to zero, which is quick enough to test before every use. */
#ifndef GCNET_LAYOUT_H
#define GCNET_LAYOUT_H

#include "gcnet_api.h"
#include "gcnet_lanes.h"

#define GCNET_FORMAT 3u
#define GCNET_OLDEST_FORMAT 2u
#define GCNET_MAGIC 0x494E4347u /* "GCNI" */
#define GCNET_MAX_LAYERS 24u

#define GCNET_AT_MAGIC 0u
#define GCNET_AT_FORMAT 1u
#define GCNET_AT_WORDS 2u
#define GCNET_AT_INTERFACE 3u /* a hash of the inputs, their units, the frame, the period and the commands */
#define GCNET_AT_INPUTS 4u
#define GCNET_AT_OUTPUTS 5u
#define GCNET_AT_FULL_THRUST 6u /* float, SI */
#define GCNET_AT_ENGINE 7u      /* a hash of the rest of the engine, or zero where that is not known */
#define GCNET_AT_LAYERS 8u
#define GCNET_AT_LIMIT 9u /* float: for scaled inputs below it, no layer can overflow */
#define GCNET_AT_ELLIPSOIDS 10u
#define GCNET_AT_ANSWERS 11u
#define GCNET_AT_KNOTS 12u
#define GCNET_AT_DIGEST 13u  /* 8 words: SHA-256 of the trained network */
#define GCNET_AT_TRACKED 21u /* how many inputs the track moves */
#define GCNET_AT_BALANCE 22u /* makes the vital words add up to zero */
#define GCNET_AT_COPIES 23u  /* twice more, the GCNET_IDENTITY_WORDS from GCNET_AT_WORDS on */
#define GCNET_IDENTITY_WORDS 6u

/* Where each section starts. */
#define GCNET_AT_SCALING 35u
#define GCNET_AT_FEATURES 36u
#define GCNET_AT_HEAD 37u
#define GCNET_AT_IDLE 38u
#define GCNET_AT_PREDICTOR 39u
#define GCNET_AT_TRACK 40u
#define GCNET_AT_ENVELOPE 41u
#define GCNET_AT_KNOWN 42u
#define GCNET_AT_WEIGHTS 43u

#define GCNET_AT_NEEDS 44u /* bit k is set if activation k is used anywhere */

/* The ending. Times are in guidance periods, and accelerations in units of speed a period. */
#define GCNET_AT_RULE 45u     /* GCNET_NEVER, GCNET_BY_TIME, GCNET_BY_STATE or GCNET_ON_ORBIT */
#define GCNET_AT_THRUSTER 46u /* GCNET_POINT_MASS, GCNET_STEERED, or zero for no engine */
#define GCNET_AT_PERIOD 47u   /* float, in seconds */
#define GCNET_AT_TARGET 48u   /* 3 doubles, in metres */

/* Floats. A gate of position and speed about the target gives their units. */
#define GCNET_AT_ERROR 54u     /* 6 pairs: the gain and the offset that give the error from the target */
#define GCNET_AT_RADIUS 66u    /* of the gate, in metres */
#define GCNET_AT_LATENCY 67u
#define GCNET_AT_THRUST 68u    /* the engine's acceleration, times the mass in kg where there is one */
#define GCNET_AT_COAST 69u     /* 3: the acceleration at the target with the engine off */
#define GCNET_AT_VELOCITY 72u  /* 3: the target's */
#define GCNET_AT_ALONG 75u     /* times that, weighs the distance along it as a speed */
#define GCNET_AT_PASSING 76u   /* how fast that distance grows at the target's velocity */
#define GCNET_AT_CLOSE 77u     /* a miss below which the prediction alone decides */
#define GCNET_AT_NOISE 78u     /* a rise in the miss that navigation noise cannot explain */
#define GCNET_AT_TOLERANCE 79u /* 2: the distance and the speed beyond which an arrival is missed; zero if unknown */
#define GCNET_AT_NEAR 81u      /* a flight that has come this near is arriving */
#define GCNET_AT_STRIDE 82u    /* how far the unit of speed goes in a period */

/* The ground and the divert, as floats in SI units. */
#define GCNET_AT_UP 83u        /* 3: the vertical at the target */
#define GCNET_AT_CURVATURE 86u /* 1 / the ground's radius */
#define GCNET_AT_REACH 87u     /* how far the site may move; zero for no divert */
#define GCNET_AT_LEVEL 88u     /* how far from the ground it may be; zero if unknown */
#define GCNET_AT_LOWEST 89u    /* 2: the least altitude for a divert, and how much less for each metre of range */

/* The predictor and the checks of samples, as counts. */
#define GCNET_AT_CONSTANTS 91u /* zero for no predictor */
#define GCNET_AT_OPERATIONS 92u
#define GCNET_AT_EFFORTS 93u
#define GCNET_AT_ACTIVITY 94u /* the register with the effort, as a fraction of the greatest */
#define GCNET_AT_DELAY 95u    /* periods from a command to its effect */
#define GCNET_AT_SETTLING 96u /* periods until the commands from before a start have no effect */
#define GCNET_AT_PATIENCE 97u /* periods for which nonsense is bridged, or a flight may stop closing */

#define GCNET_AT_LAYER_TABLE 98u /* for each layer: its width, plus 65536 times its activation */
#define GCNET_HEADER_WORDS 99u   /* with one layer */

/* The parts that an image may have. */
#define GCNET_PART_MEMORY 0u /* gcnet_observer.h */
#define GCNET_PART_FALLBACK 2u /* gcnet_fallback.h */
#define GCNET_PART_ATTITUDE 6u /* gcnet_attitude.h */
#define GCNET_PART_MONITORS 1u /* gcnet_monitors.h */
#define GCNET_PART_ORBIT 3u   /* gcnet_orbit.h */
#define GCNET_PART_DERIVED 4u /* a program for the block of that name */
#define GCNET_PART_ACTUATORS 7u /* gcnet_actuators.h */
#define GCNET_PARTS 8u

/* Bit k is set if the code for part k is compiled in. An image that needs more is refused. */
#ifndef GCNET_BUILT_PARTS
#define GCNET_BUILT_PARTS 255u
#endif

#define GCNET_QUATERNION_TUMBLES 1u /* after a word with the places of its four inputs */
#define GCNET_QUATERNION_USUAL 2u   /* 4 floats: near every flight's or, if it tumbles, every start's; or zeros */
#define GCNET_QUATERNION_WORDS 6u

#define GCNET_ROW_WORDS 6u /* of the predictor, for each input */
#define GCNET_REGISTERS ((GCNET_MAX_STATES > 8u) ? 256u : 128u)
#define GCNET_MAX_ROWS ((2u * GCNET_MAX_STATES) + GCNET_MAX_COMMANDS + 4u) /* of a network's memory */
#define GCNET_MAX_WATCHED ((3u * GCNET_MAX_STATES) + GCNET_MAX_COMMANDS + 12u) /* of the monitors */

#define GCNET_POINT_MASS 1u /* from position, velocity and any mass, to a direction and any throttle */
#define GCNET_STEERED 2u    /* any other vehicle whose command begins with those */

#define GCNET_NEVER 0u
#define GCNET_BY_TIME 1u
#define GCNET_BY_STATE 2u
#define GCNET_ON_ORBIT 3u

GCNET_APART uint32_t gcnet_stored_words(const uint32_t *image, uint32_t part)
{
    const uint32_t starts = GCNET_AT_LAYER_TABLE + image[GCNET_AT_LAYERS];
    return (image[GCNET_AT_SCALING] > starts) ? (image[starts + part + 1u] - image[starts + part]) : 0u;
}

/* How many words a part has, which is zero if the image or this build lacks it. */
GCNET_INLINE uint32_t gcnet_part_words(const uint32_t *image, uint32_t part)
{
    return ((((uint32_t)GCNET_BUILT_PARTS >> part) & 1u) != 0u) ? gcnet_stored_words(image, part) : 0u;
}

GCNET_APART const uint32_t *gcnet_stored_part(const uint32_t *image, uint32_t part)
{
    const uint32_t starts = GCNET_AT_LAYER_TABLE + image[GCNET_AT_LAYERS];
    const int stored = (image[GCNET_AT_SCALING] > starts) && (image[starts + part + 1u] > image[starts + part]);
    return stored ? &image[image[starts + part]] : NULL;
}

/* A part, or NULL. */
GCNET_INLINE const uint32_t *gcnet_part(const uint32_t *image, uint32_t part)
{
    return ((((uint32_t)GCNET_BUILT_PARTS >> part) & 1u) != 0u) ? gcnet_stored_part(image, part) : NULL;
}

GCNET_INLINE double gcnet_double(const uint32_t *words)
{
    union { uint64_t word; double real; } both;
    both.word = ((uint64_t)words[1] << 32) | words[0];
    return both.real;
}

GCNET_INLINE uint64_t gcnet_double_bits(double value)
{
    union { uint64_t word; double real; } both;
    both.real = value;
    return both.word;
}

/* The biased exponent, which orders magnitudes and puts NaN above them all. */
GCNET_INLINE uint32_t gcnet_exponent(double value)
{
    return (uint32_t)(gcnet_double_bits(value) >> 52) & 0x7FFu;
}

/* An input, or zero if it is so small that it or a product of it could be subnormal, which traps some FPUs. */
GCNET_INLINE double gcnet_input(double value)
{
    return (gcnet_exponent(value) < (1023u - 200u)) ? 0.0 : value;
}

#define GCNET_HUGE GCNET_POWER_OF_TWO(100)

/* Rounds to the nearest float, and a tie to the even one. What is tiny becomes zero, and what is huge or not a number
 * becomes GCNET_HUGE. It works on the bits, which is quicker than a library's conversion and cannot trap. */
GCNET_APART float gcnet_narrow(double value)
{
    const uint32_t high = (uint32_t)(gcnet_double_bits(value) >> 32);
    const uint32_t low = (uint32_t)gcnet_double_bits(value);
    const uint32_t exponent = gcnet_exponent(value);
    uint32_t bits = ((high - ((1023u - 127u) << 20)) << 3) | (low >> 29);
    bits += ((low & 0x1FFFFFFFu) + 0x0FFFFFFFu + (bits & 1u)) >> 29;
    bits |= high & GCNET_SIGN;
    if ((exponent < (1023u - 50u)) || (exponent >= (1023u + 100u))) {
        bits = (exponent >= 1023u) ? GCNET_HUGE : 0u;
    }
    return gcnet_float(bits);
}

/* The sum of 8 words or a multiple of that, which changes with any one flipped bit. */
GCNET_APART uint32_t gcnet_sum(const gcnet_raw *words, uint32_t count)
{
    const gcnet_raw *volatile hidden = words; /* the compiler must look at the memory, not remember it */
    const gcnet_raw *word = hidden;
    const gcnet_raw *const end = &word[count];
    uint32_t sum = 0u;
    do {
#if GCNET_PAIRS
        GCNET_UNROLL_FULLY
        for (uint32_t i = 0u; i < 8u; i += 2u) {
            const uint64_t pair = *(const volatile gcnet_two_words *)&word[i];
            sum += (uint32_t)pair + (uint32_t)(pair >> 32);
        }
#else
        sum += ((word[0] + word[1]) + (word[2] + word[3])) + ((word[4] + word[5]) + (word[6] + word[7]));
#endif
        word = &word[8];
    } while (word != end);
    return sum;
}

#endif
