/* The blocks that a network's features and head are made of. core/network/blocks.py states their formulas.
 *
 * A block is a word of three bytes (its kind, then two counts), its constants as floats, and for a zoom or a lead the
 * index of each position and then of each velocity. What a head promises holds for any finite outputs. */
#ifndef GCNET_BLOCKS_H
#define GCNET_BLOCKS_H

#include "gcnet_observer.h"
#include "gcnet_orbit.h"

#define GCNET_ZOOM 1u      /* floor^4, and the floor or zero for no nearness */
#define GCNET_LEAD 2u      /* soon, gain */
#define GCNET_PREVIOUS 3u  /* the first count is its width */
#define GCNET_DIRECTION 4u
#define GCNET_CONE 5u      /* reach, axis (3), curvature */
#define GCNET_SLEW 6u      /* step */
#define GCNET_INTERVAL 7u  /* low, and a span whose sum with it does not round past the high end */
#define GCNET_TRIM 8u      /* depth */
#define GCNET_FADE 9u
#define GCNET_BALL 10u     /* radius; the first count is how many values it gives */
#define GCNET_RATE 11u     /* step, low, high */
#define GCNET_DERIVED 12u  /* the first count is its width, and the part of that name has its formulas */
#define GCNET_ELEMENTS 13u /* the orbit's part has its constants, and those of the next */
#define GCNET_PRIMER 14u

#define GCNET_LARGEST_DERIVED GCNET_POWER_OF_TWO(16)
#define GCNET_NEGLIGIBLE GCNET_POWER_OF_TWO(-40)
#define GCNET_LARGEST_OUTPUT GCNET_POWER_OF_TWO(62) /* the limit on the inputs keeps intact weights below it */

/* How guidance protects the weights (gcnet_mending.h). */
typedef struct {
    const uint32_t *image; /* which holds them */
    const uint32_t *sums;  /* for the next layer, if it has room in the words that are `left` */
    uint32_t left;
    uint32_t flipped; /* a place in the image, and the word that belongs there */
    uint32_t whole;
    int doubted; /* set by a layer whose outputs do not add up */
} gcnet_guard;

/* What blocks may read: the scaled inputs, the last command (zeros before the first), and the site's scaled shift. */
typedef struct {
    float offsets[GCNET_MAX_STATES];
    float site[3];
    const float *previous;
    const float *rows; /* of any memory */
    gcnet_guard *guard; /* or NULL */
#if GCNET_ORBITS
    gcnet_orbit orbit;
#endif
} gcnet_context;

GCNET_INLINE uint32_t gcnet_byte(uint32_t word, uint32_t which)
{
    return (word >> (8u * which)) & 255u;
}

GCNET_FUNCTION uint32_t gcnet_block_words(uint32_t first)
{
    static const uint8_t fixed[16] = {1u, 3u, 3u, 1u, 1u, 6u, 2u, 3u, 2u, 1u, 2u, 4u, 1u, 1u, 1u, 1u};
    const uint32_t kind = first & 15u;
    return (uint32_t)fixed[kind] + ((kind <= GCNET_LEAD) ? (gcnet_byte(first, 1u) + gcnet_byte(first, 2u)) : 0u);
}

/* Zero for what is too small to be multiplied safely. */
GCNET_APART float gcnet_factor(float x)
{
    return gcnet_flush(x, GCNET_LEAST_FACTOR);
}

/* Writes a zoom's features, and returns how many. */
GCNET_FUNCTION uint32_t gcnet_zoom(const uint32_t *block, const float *offsets, float *features)
{
    const uint32_t positions = gcnet_byte(block[0], 1u);
    uint32_t count = positions + gcnet_byte(block[0], 2u);
    float squares[2];
    squares[0] = 0.0f;
    squares[1] = 0.0f;
    for (uint32_t i = 0u; i < count; i++) {
        features[i] = offsets[block[3u + i]];
        squares[(i < positions) ? 0u : 1u] += features[i] * features[i];
    }
    const float speed2 = gcnet_flush(squares[1], GCNET_POWER_OF_TWO(-62));
    const float size2 = gcnet_root((gcnet_float(block[1]) + squares[0]) + (speed2 * speed2));
    const float size = gcnet_root(size2);
    for (uint32_t i = 0u; i < count; i++) {
        features[i] = gcnet_factor(features[i] / ((i < positions) ? size2 : size));
    }
    features[count] = size;
    if (block[2] != 0u) {
        count++;
        features[count] = gcnet_root(gcnet_float(block[2]) / size);
    }
    return count + 1u;
}

GCNET_FUNCTION uint32_t gcnet_lead(const uint32_t *block, const float *offsets, float to_go, float *features)
{
    const uint32_t pairs = gcnet_byte(block[0], 1u);
    const float haste = 1.0f / (gcnet_float(gcnet_bits(to_go) & GCNET_MAGNITUDE) + gcnet_float(block[1]));
    const float gain = gcnet_flush(gcnet_float(block[2]) * haste, GCNET_POWER_OF_TWO(-70));
    for (uint32_t i = 0u; i < (2u * pairs); i++) {
        float need = offsets[block[3u + i]];
        if (i < pairs) {
            need = gcnet_factor(gcnet_factor(need + ((0.5f * to_go) * offsets[block[3u + pairs + i]])) * haste);
        }
        const float z = gcnet_factor(gain * need);
        features[i] = z / gcnet_root(gcnet_root(1.0f + (z * z)));
    }
    features[2u * pairs] = gcnet_root(gcnet_float(block[1]) * haste);
    return (2u * pairs) + 1u;
}

/* Writes the values of the image's formulas. Returns 0 if one is out of range. */
GCNET_APART int gcnet_derive(const uint32_t *image, const float *offsets, uint32_t width, float *features)
{
    float registers[GCNET_REGISTERS];
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        registers[i] = offsets[i];
    }
#ifdef __clang_analyzer__ /* which cannot know that gcnet_count_features has matched the program with the block */
    (void)__builtin_memset(features, 0, sizeof(float) * width);
#endif
    int sound = gcnet_compute(gcnet_part(image, GCNET_PART_DERIVED), registers, image[GCNET_AT_INPUTS], features);
    for (uint32_t i = 0u; sound && (i < width); i++) {
        sound = (gcnet_bits(features[i]) & GCNET_MAGNITUDE) < GCNET_LARGEST_DERIVED;
        features[i] = gcnet_factor(features[i]);
    }
    return sound;
}

/* Writes the first layer's inputs, and returns how many, or zero if they cannot be worked out for this state. */
GCNET_APART uint32_t gcnet_features(const uint32_t *image, const gcnet_context *given, float *features)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    uint32_t count = inputs;
    uint32_t at = image[GCNET_AT_FEATURES];
    for (uint32_t i = 0u; i < inputs; i++) {
        features[i] = given->offsets[i];
    }
    while ((count > 0u) && (at < image[GCNET_AT_HEAD])) {
        const uint32_t kind = gcnet_byte(image[at], 0u);
        if (kind == GCNET_ZOOM) {
            count += gcnet_zoom(&image[at], given->offsets, &features[count]);
        } else if (kind == GCNET_LEAD) {
            count += gcnet_lead(&image[at], given->offsets, given->offsets[inputs - 1u], &features[count]);
#if GCNET_ORBITS
        } else if (kind == GCNET_ELEMENTS) {
            count += gcnet_elements(&given->orbit, &features[count]);
#endif
        } else if ((kind == GCNET_DERIVED) && (gcnet_part(image, GCNET_PART_DERIVED) != NULL)) {
            const uint32_t width = gcnet_byte(image[at], 1u);
            count = gcnet_derive(image, given->offsets, width, &features[count]) ? (count + width) : 0u;
        } else {
            for (uint32_t i = 0u; i < gcnet_byte(image[at], 1u); i++) {
                features[count] = gcnet_factor(given->previous[i]);
                count++;
            }
        }
        at += gcnet_block_words(image[at]);
    }
    return (count > 0u) ? (count + gcnet_show(image, given->rows, &features[count])) : 0u;
}

/* to = a + factor * b, which may overwrite either. */
GCNET_APART void gcnet_add(float *to, const float *a, float factor, const float *b)
{
    const float safe = gcnet_flush(factor, GCNET_POWER_OF_TWO(-75));
    for (uint32_t i = 0u; i < 3u; i++) {
        to[i] = gcnet_flush(a[i] + gcnet_flush(safe * b[i], GCNET_POWER_OF_TWO(-100)), GCNET_LEAST_FACTOR);
    }
}

GCNET_APART void gcnet_scale(float *vector, float factor)
{
    static const float zero[3] = {0.0f, 0.0f, 0.0f};
    gcnet_add(vector, zero, factor, vector);
}

GCNET_FUNCTION void gcnet_normalise(float *vector)
{
    gcnet_scale(vector, 1.0f / gcnet_length(gcnet_dot(vector, vector)));
}

/* Takes away the part along a unit `axis`. */
GCNET_FUNCTION void gcnet_flatten(float *vector, const float *axis)
{
    gcnet_add(vector, vector, -gcnet_dot(vector, axis), axis);
}

GCNET_FUNCTION void gcnet_cone(const uint32_t *block, const gcnet_context *given, const float *own, float *command)
{
    float up[3];
    for (uint32_t i = 0u; i < 3u; i++) {
        const float from_site = gcnet_factor(given->offsets[i] + given->site[i]);
        up[i] = gcnet_factor(gcnet_float(block[2u + i]) + (gcnet_float(block[5]) * from_site));
        command[i] = own[i];
    }
    gcnet_normalise(up);
    gcnet_flatten(command, up);
    gcnet_scale(command, gcnet_float(block[1]) / gcnet_root(1.0f + gcnet_dot(command, command)));
    gcnet_flatten(command, up); /* again, for what rounding left of outputs that were large along the vertical */
    const float radius2 = gcnet_dot(command, command);
    gcnet_scale(command, 2.0f / (1.0f + radius2));
    gcnet_add(command, command, (1.0f - radius2) / (1.0f + radius2), up);
}

GCNET_FUNCTION void gcnet_slew(float step, const float *previous, float *command)
{
    float last[3];
    for (uint32_t i = 0u; i < 3u; i++) {
        last[i] = gcnet_factor(previous[i]);
        command[i] = gcnet_factor(command[i]);
    }
    gcnet_flatten(command, last);
    gcnet_add(command, last, step / gcnet_root((step * step) + gcnet_dot(command, command)), command);
    gcnet_normalise(command);
}

GCNET_FUNCTION void gcnet_ball(float radius, uint32_t count, const float *own, float *command)
{
    float vector[3];
    for (uint32_t i = 0u; i < 3u; i++) {
        vector[i] = (i < count) ? own[i] : 0.0f;
    }
    const float length = gcnet_length(gcnet_dot(vector, vector));
    const float open = gcnet_factor(radius * gcnet_squash(GCNET_SIGMOID, own[count]));
    const float size = gcnet_factor(open * gcnet_squash(GCNET_TANH, length));
    for (uint32_t i = 0u; (i < count) && (i < 3u); i++) {
        command[i] = size * gcnet_factor(vector[i] / length);
    }
}

GCNET_FUNCTION float gcnet_clip(float value, const uint32_t *ends)
{
    const float least = (value > gcnet_float(ends[0])) ? value : gcnet_float(ends[0]);
    return (least < gcnet_float(ends[1])) ? least : gcnet_float(ends[1]);
}

GCNET_FUNCTION float gcnet_rate(const uint32_t *block, float previous, float wanted)
{
    const float step = gcnet_float(block[1]);
    const float last = gcnet_clip(gcnet_factor(previous), &block[2]);
    const float change = gcnet_factor(wanted - last);
    return gcnet_clip(last + ((change * step) / gcnet_root((step * step) + (change * change))), &block[2]);
}

/* From the last layer's outputs to a command. With any status but GCNET_OK the command is unfinished. */
GCNET_APART int gcnet_head(const uint32_t *image, const gcnet_context *given, const float *outputs, float *command)
{
    const float *own = outputs;
    uint32_t count = 0u;
    uint32_t at = image[GCNET_AT_HEAD];
    int status = GCNET_OK;
    while ((status == GCNET_OK) && (at < image[GCNET_AT_IDLE])) {
        const uint32_t *block = &image[at];
        const uint32_t kind = gcnet_byte(block[0], 0u);
        if (kind == GCNET_DIRECTION) {
            const float length2 = gcnet_dot(own, own);
            if (gcnet_bits(length2) == 0u) {
                status = GCNET_ZERO_DIRECTION;
            } else {
                const float length = gcnet_root(length2);
                for (uint32_t i = 0u; i < 3u; i++) {
                    command[i] = own[i] / length;
                }
            }
            own = &own[3];
            count = 3u;
        } else if (kind == GCNET_CONE) {
            gcnet_cone(block, given, own, command);
            own = &own[3];
            count = 3u;
#if GCNET_ORBITS
        } else if (kind == GCNET_PRIMER) {
            status = gcnet_primer(&given->orbit, given->offsets, own, command);
            own = &own[gcnet_primer_takes(given->orbit.goal)];
            count = 4u;
#endif
        } else if (kind == GCNET_SLEW) {
            gcnet_slew(gcnet_float(block[1]), given->previous, command);
        } else if (kind == GCNET_INTERVAL) {
            command[count] = gcnet_float(block[1]) + (gcnet_float(block[2]) * gcnet_squash(GCNET_SIGMOID, *own));
            own++;
            count++;
        } else if (kind == GCNET_BALL) {
            const uint32_t gives = gcnet_byte(block[0], 1u);
            gcnet_ball(gcnet_float(block[1]), gives, own, &command[count]);
            own = &own[gives + 1u];
            count += gives;
        } else if (kind == GCNET_RATE) {
            command[count - 1u] = gcnet_rate(block, given->previous[count - 1u], command[count - 1u]);
        } else if (kind == GCNET_TRIM) {
            const float kept = 1.0f - (gcnet_float(block[1]) * gcnet_squash(GCNET_SIGMOID, *own));
            command[count - 1u] = gcnet_factor(command[count - 1u]) * kept;
            own++;
        } else {
            const float kept = gcnet_squash(GCNET_TANH, gcnet_length(gcnet_dot(outputs, outputs)));
            command[count - 1u] = gcnet_factor(command[count - 1u]) * kept;
        }
        at += gcnet_block_words(block[0]);
    }
    return status;
}

#endif
