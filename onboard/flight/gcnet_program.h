/* Formulas as a straight line of operations on GCNET_REGISTERS floats, with no jump.
 *
 * An operation is four bytes d, a, b and c, and sets register d to a * b + c, or as the two highest values of c say.
 * A stored program is three counts, and then so many constants, operations, and registers that hold its results. */
#ifndef GCNET_PROGRAM_H
#define GCNET_PROGRAM_H

#include "gcnet_activations.h"
#include "gcnet_layout.h"

#define GCNET_DIVIDE 255u /* a / b */
#define GCNET_APPLY 254u  /* activation number b of a, where the number of the linear one means the square root */

GCNET_FUNCTION float gcnet_dot(const float *a, const float *b)
{
    return ((a[0] * b[0]) + (a[1] * b[1])) + (a[2] * b[2]);
}

/* The root of a sum of squares, which may be zero. */
GCNET_FUNCTION float gcnet_length(float squares)
{
    return gcnet_root(squares + gcnet_float(GCNET_POWER_OF_TWO(-126)));
}

/* An activation of one value. */
GCNET_APART float gcnet_squash(uint32_t kind, float x)
{
    float lanes[GCNET_LANES];
    lanes[0] = x;
    gcnet_activation(kind, lanes, 1u, GCNET_LEAST_FACTOR);
    return lanes[0];
}

GCNET_INLINE float gcnet_magnitude(float x)
{
#if defined(__GNUC__)
    return __builtin_fabsf(x);
#else
    return gcnet_float(gcnet_bits(x) & GCNET_MAGNITUDE);
#endif
}

GCNET_INLINE uint32_t gcnet_register(uint32_t word, uint32_t which)
{
    return (word >> (8u * which)) & (GCNET_REGISTERS - 1u);
}

GCNET_INLINE float gcnet_apply(uint32_t kind, float x)
{
    float y = ((gcnet_bits(x) & GCNET_SIGN) != 0u) ? 0.0f : gcnet_flush(x, GCNET_LEAST_FACTOR);
    if (kind != GCNET_RELU) {
        y = (kind == GCNET_LINEAR) ? gcnet_length(gcnet_magnitude(x)) : gcnet_squash(kind, x);
    }
    return y;
}

/* Copies at least one float, and returns where the next would go. */
GCNET_INLINE float *gcnet_fill(float *to, const float *from, uint32_t count)
{
    float *next = to;
    const float *own = from;
    const float *const end = &from[count];
    do {
        *next = *own;
        next++;
        own++;
    } while (own != end);
    return next;
}

/* Returns 0 if a result left the range from 2^-60 to 2^60 at the top. One that leaves it at the bottom is zero. */
GCNET_APART int gcnet_operate(const uint32_t *operations, uint32_t count, float *registers)
{
    const uint32_t least = GCNET_POWER_OF_TWO(-60) << 1;
    const uint32_t span = (GCNET_POWER_OF_TWO(60) << 1) - least;
    const uint32_t *next = operations;
    const uint32_t *const end = &operations[count];
    uint32_t overflowed = 0u;
    if (count > 0u) {
        do {
            const uint32_t operation = *next;
            const float a = registers[gcnet_register(operation, 1u)];
            const uint32_t b = gcnet_register(operation, 2u);
            uint32_t bits;
            next++;
            if (operation < (GCNET_APPLY << 24)) {
                bits = gcnet_bits((a * registers[b]) + registers[gcnet_register(operation, 3u)]);
            } else {
                bits = gcnet_bits((operation >= (GCNET_DIVIDE << 24)) ? (a / registers[b]) : gcnet_apply(b, a));
            }
            if (((bits << 1) - least) >= span) {
                overflowed |= ((bits & GCNET_MAGNITUDE) >= GCNET_POWER_OF_TWO(60)) ? 1u : 0u;
                bits = 0u;
            }
            registers[gcnet_register(operation, 0u)] = gcnet_float(bits);
        } while (next != end);
    }
    return overflowed == 0u;
}

/* Whether `words` words are a stored program for so many `inputs` and `results`. */
GCNET_FUNCTION int gcnet_is_program(const uint32_t *program, uint32_t words, uint32_t inputs, uint32_t results)
{
    return (words >= 3u) && (inputs <= GCNET_REGISTERS) && ((program[0] - 1u) < (GCNET_REGISTERS - inputs)) &&
           (program[1] <= 4096u) && (results > 0u) &&
           (program[2] == results) && (words == (3u + program[0] + program[1] + results));
}

/* Runs a stored program on the first `inputs` registers. Returns 0, and no `results`, if a value grew too large. */
GCNET_APART int gcnet_compute(const uint32_t *program, float *registers, uint32_t inputs, float *results)
{
    const uint32_t *const operations = &program[3u + program[0]];
    const uint32_t *const places = &operations[program[1]];
    const uint32_t *word = &program[3];
    float *next = &registers[inputs];
    do { /* a program has at least one constant, and one result */
        *next = gcnet_float(*word);
        next++;
        word++;
    } while (word != operations);
    const int finite = gcnet_operate(operations, program[1], registers);
    if (finite) {
        const uint32_t *const end = &places[program[2]];
        word = places;
        next = results;
        do {
            *next = registers[gcnet_register(*word, 0u)];
            next++;
            word++;
        } while (word != end);
    }
    return finite;
}

#endif
