/* Steering to an orbit: its features, its head and its cut-off. core/network/orbit_blocks.py states their formulas.
 *
 * Lengths are in semi-major axes of the target, and speeds in circular speeds there. The limit on the offsets keeps
 * every product finite. */
#ifndef GCNET_ORBIT_H
#define GCNET_ORBIT_H

#include "gcnet_program.h"

#define GCNET_ORBITS (((GCNET_BUILT_PARTS >> GCNET_PART_ORBIT) & 1u) != 0u)

/* The words of GCNET_PART_ORBIT, which are floats after the first two. */
#define GCNET_ORBIT_FIXED 0u /* a bit for each element that is not free, in the order of GCNET_ORBIT_WITHIN */
#define GCNET_ORBIT_CLOCK 1u /* the input that tells the time left */
#define GCNET_ORBIT_ECCENTRICITY 2u
#define GCNET_ORBIT_TILT 3u /* the inclination's cosine and sine, as for the next two angles */
#define GCNET_ORBIT_NODE 5u
#define GCNET_ORBIT_ARGUMENT 7u
#define GCNET_ORBIT_FLOOR 9u
#define GCNET_ORBIT_GAIN 10u
#define GCNET_ORBIT_NEAR 11u
#define GCNET_ORBIT_REACH 12u /* zero where the engine never coasts */
#define GCNET_ORBIT_SOFT 13u
#define GCNET_ORBIT_LOW 14u
#define GCNET_ORBIT_WITHIN 15u /* 5: the squared misses of a, e, i, the node and the argument that allow a cut-off */
#define GCNET_ORBIT_WORDS 20u

#define GCNET_ORBIT_FEATURES 21u
#define GCNET_ORBIT_SAMPLES 2u /* in a row must allow a cut-off, so that no wild one does */

/* Whether the image has this part, and whether that is sound. */
GCNET_FUNCTION int gcnet_has_orbit(const uint32_t *image)
{
    return (gcnet_part_words(image, GCNET_PART_ORBIT) == GCNET_ORBIT_WORDS) && (image[GCNET_AT_INPUTS] >= 6u) &&
           (gcnet_part(image, GCNET_PART_ORBIT)[GCNET_ORBIT_CLOCK] < image[GCNET_AT_INPUTS]);
}

GCNET_INLINE uint32_t gcnet_primer_takes(const uint32_t *goal)
{
    return (goal[GCNET_ORBIT_REACH] != 0u) ? 8u : 7u;
}

#if GCNET_ORBITS
#define GCNET_SHAPE_COST 0.65f
#define GCNET_PLANE_COST 1.57079633f
#define GCNET_NUDGE 1.0e-6f

/* The orbit through the state that is flown. */
typedef struct {
    const uint32_t *goal;
    float slow[GCNET_MAX_STATES]; /* the angular momentum, the eccentricity vector, and the other offsets */
    float outward[3];
    float errors[7];
    float per_momentum;
    float speed;
    float root;
    float sideways;
    float size;
    float urgency;
    int within; /* whether every element allows a cut-off */
} gcnet_orbit;

/* Small enough to be nothing, and large enough for a product of four to be normal. */
GCNET_INLINE float gcnet_tidy(float x)
{
    return gcnet_flush(x, GCNET_POWER_OF_TWO(-30));
}

GCNET_FUNCTION void gcnet_cross(float *to, const float *a, const float *b)
{
    to[0] = gcnet_tidy((a[1] * b[2]) - (a[2] * b[1]));
    to[1] = gcnet_tidy((a[2] * b[0]) - (a[0] * b[2]));
    to[2] = gcnet_tidy((a[0] * b[1]) - (a[1] * b[0]));
}

/* to = p * a + q * b, which may overwrite either. */
GCNET_FUNCTION void gcnet_mix(float *to, float p, const float *a, float q, const float *b)
{
    for (uint32_t i = 0u; i < 3u; i++) {
        to[i] = gcnet_tidy((p * a[i]) + (q * b[i]));
    }
}

GCNET_FUNCTION void gcnet_shorten(float *vector)
{
    gcnet_mix(vector, 1.0f / gcnet_root(gcnet_dot(vector, vector) + 1.0e-18f), vector, 0.0f, vector);
}

GCNET_INLINE int gcnet_fixes(const uint32_t *goal, uint32_t element)
{
    return ((goal[GCNET_ORBIT_FIXED] >> element) & 1u) != 0u;
}

/* Where the target's periapsis lies on the plane with this ascending node and this normal. */
GCNET_FUNCTION void gcnet_periapsis(const uint32_t *goal, const float *node, const float *normal, float *apse)
{
    gcnet_cross(apse, normal, node);
    gcnet_mix(apse, gcnet_float(goal[GCNET_ORBIT_ARGUMENT]), node, gcnet_float(goal[GCNET_ORBIT_ARGUMENT + 1u]), apse);
}

/* Whether an element is free, or off by a `gap` that allows a cut-off. */
GCNET_FUNCTION int gcnet_allows(const uint32_t *goal, uint32_t element, float gap, float more)
{
    const float first = gcnet_tidy(gap);
    const float second = gcnet_tidy(more);
    return !gcnet_fixes(goal, element) ||
           (((first * first) + (second * second)) <= gcnet_float(goal[GCNET_ORBIT_WITHIN + element]));
}

/* Sets the errors of the eccentricity vector and of the plane, and `within` as far as it depends on those. */
GCNET_FUNCTION void gcnet_compare(gcnet_orbit *orbit, const float *v)
{
    const uint32_t *goal = orbit->goal;
    const float *shape = &orbit->slow[3];
    const float stated[3] = {gcnet_float(goal[GCNET_ORBIT_NODE]), gcnet_float(goal[GCNET_ORBIT_NODE + 1u]), 0.0f};
    const float cos_tilt = gcnet_float(goal[GCNET_ORBIT_TILT]);
    const float sin_tilt = gcnet_float(goal[GCNET_ORBIT_TILT + 1u]);
    const float wanted = gcnet_float(goal[GCNET_ORBIT_ECCENTRICITY]);
    const int equatorial = gcnet_fixes(goal, 2u) && (goal[GCNET_ORBIT_TILT + 1u] == 0u);
    float n[3];
    float apse[3];
    float node[3];
    float normal[3];
    gcnet_mix(n, orbit->per_momentum, orbit->slow, 0.0f, orbit->slow);
    gcnet_mix(apse, 1.0f, shape, GCNET_NUDGE, orbit->outward);
    gcnet_shorten(apse);
    node[0] = gcnet_tidy(-(n[1] + (v[1] * GCNET_NUDGE)));
    node[1] = gcnet_tidy(n[0] + (v[0] * GCNET_NUDGE));
    node[2] = 0.0f;
    gcnet_shorten(node);
    const float eccentricity = gcnet_root(gcnet_dot(shape, shape) + 1.0e-18f);
    const float own_sine = gcnet_root(((n[0] * n[0]) + (n[1] * n[1])) + 1.0e-18f);
    orbit->within = gcnet_allows(goal, 1u, eccentricity - wanted, 0.0f) &&
                    gcnet_allows(goal, 2u, n[2] - cos_tilt, own_sine - sin_tilt) &&
                    gcnet_allows(goal, 3u, node[0] - stated[0], node[1] - stated[1]);

    const float *line = (gcnet_fixes(goal, 3u) || equatorial) ? stated : node;
    const float sine = gcnet_fixes(goal, 2u) ? sin_tilt : own_sine;
    normal[0] = gcnet_tidy(line[1] * sine);
    normal[1] = gcnet_tidy(-(line[0] * sine));
    normal[2] = gcnet_fixes(goal, 2u) ? cos_tilt : n[2];
    if (gcnet_fixes(goal, 4u)) {
        float gap[3];
        gcnet_periapsis(goal, equatorial ? stated : node, n, gap);
        gcnet_mix(gap, 1.0f, apse, -1.0f, gap);
        orbit->within = orbit->within && gcnet_allows(goal, 4u, gcnet_length(gcnet_dot(gap, gap)), 0.0f);
        gcnet_periapsis(goal, line, normal, apse);
    }
    const float shaped = (gcnet_fixes(goal, 1u) || gcnet_fixes(goal, 4u)) ? (GCNET_SHAPE_COST * orbit->root) : 0.0f;
    gcnet_mix(&orbit->errors[1], shaped, shape, -(shaped * (gcnet_fixes(goal, 1u) ? wanted : eccentricity)), apse);
    const float along = gcnet_dot(n, normal);
    const float half = gcnet_root((0.5f * ((along > -1.0f) ? (1.0f + along) : 0.0f)) + 1.0e-4f);
    const float turned = (gcnet_fixes(goal, 2u) || gcnet_fixes(goal, 3u)) ? (GCNET_PLANE_COST * orbit->root) : 0.0f;
    gcnet_mix(normal, along, n, -1.0f, normal);
    gcnet_mix(&orbit->errors[4], turned / half, normal, 0.0f, normal);
}

GCNET_APART void gcnet_osculate(const uint32_t *goal, const float *offsets, uint32_t inputs, gcnet_orbit *orbit)
{
    const float *v = &offsets[3];
    const float per_radius = 1.0f / gcnet_root(gcnet_dot(offsets, offsets) + 1.0e-12f);
    const float binding = (2.0f * per_radius) - gcnet_dot(v, v);
    const float square = ((binding > 0.0f) ? binding : 0.0f) + 1.0e-8f;
    const float left = offsets[goal[GCNET_ORBIT_CLOCK]];
    const float least = gcnet_float(goal[GCNET_ORBIT_FLOOR]);
    float *errors = orbit->errors;
    orbit->goal = goal;
    for (uint32_t i = 6u; i < inputs; i++) {
        orbit->slow[i] = offsets[i];
    }
    gcnet_mix(orbit->outward, per_radius, offsets, 0.0f, offsets);
    gcnet_cross(orbit->slow, offsets, v);
    gcnet_cross(&orbit->slow[3], v, orbit->slow);
    gcnet_mix(&orbit->slow[3], 1.0f, &orbit->slow[3], -1.0f, orbit->outward);
    orbit->per_momentum = 1.0f / gcnet_root(gcnet_dot(orbit->slow, orbit->slow) + 1.0e-12f);
    orbit->speed = gcnet_root(square);
    orbit->root = gcnet_root(orbit->speed);
    gcnet_compare(orbit, v);
    orbit->within = orbit->within && gcnet_allows(goal, 0u, (1.0f / square) - 1.0f, 0.0f);
    errors[0] = gcnet_fixes(goal, 0u) ? (orbit->speed - 1.0f) : 0.0f;
    orbit->sideways = gcnet_dot(&errors[1], &errors[1]) + gcnet_dot(&errors[4], &errors[4]);
    orbit->size = gcnet_root(((errors[0] * errors[0]) + orbit->sideways) + (least * least));
    const float reach = gcnet_float(goal[GCNET_ORBIT_REACH]) * ((left > 0.0f) ? left : 0.0f);
    orbit->urgency = orbit->size / (orbit->size + reach);
}

GCNET_FUNCTION uint32_t gcnet_elements(const gcnet_orbit *orbit, float *features)
{
    const float gain = gcnet_float(orbit->goal[GCNET_ORBIT_GAIN]);
    const float near = gcnet_float(orbit->goal[GCNET_ORBIT_NEAR]);
    const float per_size = 1.0f / orbit->size;
    for (uint32_t i = 0u; i < 7u; i++) {
        features[i] = gcnet_tidy(orbit->errors[i] * gain);
        features[7u + i] = gcnet_tidy(orbit->errors[i] * per_size);
    }
    features[14] = gcnet_tidy(orbit->size * gain);
    features[15] = gcnet_tidy((10.0f * near) / ((10.0f * near) + orbit->size));
    features[16] = gcnet_tidy(near / (near + orbit->size));
    gcnet_mix(&features[17], features[16], orbit->outward, 0.0f, orbit->outward);
    features[20] = gcnet_tidy(orbit->urgency);
    return GCNET_ORBIT_FEATURES;
}

/* The direction and the throttle. A primer that is zero or absurdly long points nowhere. */
GCNET_APART int gcnet_primer(const gcnet_orbit *orbit, const float *offsets, const float *own, float *command)
{
    const uint32_t *goal = orbit->goal;
    const float per_size = 1.0f / orbit->size;
    const float *v = &offsets[3];
    float shape[3];
    float plane[3];
    float primer[3];
    float part[3];
    float energy = (orbit->errors[0] * per_size) + (0.5f * own[0]);
    energy += gcnet_fixes(goal, 0u) ? (((0.5f * orbit->sideways) * per_size) / orbit->speed) : 0.0f;
    const float shaped = GCNET_SHAPE_COST * orbit->root;
    const float turned = (GCNET_PLANE_COST * orbit->root) * orbit->per_momentum;
    gcnet_mix(shape, shaped * per_size, &orbit->errors[1], 0.5f * shaped, &own[1]);
    gcnet_mix(plane, turned * per_size, &orbit->errors[4], 0.5f * turned, &own[4]);
    gcnet_cross(part, shape, v);
    gcnet_mix(plane, 1.0f, plane, 1.0f, part);
    gcnet_cross(primer, offsets, plane);
    gcnet_cross(part, shape, orbit->slow);
    gcnet_mix(part, 1.0f, part, gcnet_tidy(energy / orbit->speed), v);
    gcnet_mix(primer, 1.0f, primer, 1.0f, part);
    primer[0] = gcnet_flush(primer[0] + 1.0e-9f, GCNET_LEAST_FACTOR);
    const uint32_t largest = (gcnet_bits(primer[0]) & GCNET_MAGNITUDE) | (gcnet_bits(primer[1]) & GCNET_MAGNITUDE) |
                             (gcnet_bits(primer[2]) & GCNET_MAGNITUDE);
    int points = largest != 0u;
    for (uint32_t i = 0u; i < 3u; i++) {
        points = points && ((gcnet_bits(primer[i]) & GCNET_MAGNITUDE) < GCNET_POWER_OF_TWO(60));
    }
    if (points) {
        const float length = gcnet_root(gcnet_dot(primer, primer));
        const float spare = gcnet_tidy((gcnet_float(goal[GCNET_ORBIT_SOFT]) * per_size) / length);
        const float low = gcnet_float(goal[GCNET_ORBIT_LOW]);
        float throttle = (spare < 1.0e9f) ? (1.0f / gcnet_root(1.0f + (spare * spare))) : 0.0f;
        if (goal[GCNET_ORBIT_REACH] != 0u) {
            const float threshold = (4.0f * (0.45f - orbit->urgency)) + (0.5f * own[7]);
            throttle = gcnet_tidy(throttle * gcnet_squash(GCNET_SIGMOID, 10.0f * (length - threshold)));
        }
        for (uint32_t i = 0u; i < 3u; i++) {
            command[i] = gcnet_flush(primer[i] / length, GCNET_LEAST_FACTOR);
        }
        throttle = low + ((1.0f - low) * throttle);
        command[3] = (throttle < 1.0f) ? throttle : 1.0f;
    }
    return points ? GCNET_OK : GCNET_ZERO_DIRECTION;
}
#endif

#endif
