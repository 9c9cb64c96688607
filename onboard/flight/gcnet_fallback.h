/* A simple law that can fly in place of the network.
 *
 * The image's part has the words named in gcnet_image.h, the least and the greatest value of each command, and a stored
 * program. That takes the inputs, the site's shift, the last command and the law's one value of memory, and gives the
 * command and the next such value. */
#ifndef GCNET_FALLBACK_H
#define GCNET_FALLBACK_H

#include "gcnet_memory.h"

/* The monitors' first figure is the actuators' weakness. */
GCNET_FUNCTION int gcnet_is_weak(const uint32_t *law, const gcnet_memory *memory, uint32_t action)
{
    return (action == GCNET_FALL_BACK_IF_WEAK) && (memory->watched[1] > gcnet_float(law[GCNET_LAW_WEAKNESS]));
}

/* Whether a response's `action` gives this period to a law. An engine that starts late looks weak too, but not for
 * long, so the law waits a little. */
GCNET_APART int gcnet_law_is_due(const uint32_t *image, const gcnet_memory *memory, uint32_t action)
{
    const uint32_t *const law = gcnet_part(image, GCNET_PART_FALLBACK);
    const int waited = (8u * (memory->weak_for + 1u)) > image[GCNET_AT_PATIENCE];
    return (law != NULL) && ((action == GCNET_FALL_BACK) || (waited && gcnet_is_weak(law, memory, action)));
}

/* Whether the `law` flies this period. It keeps the flight only if the weakness lasts. */
GCNET_FUNCTION int gcnet_gives_way(const uint32_t *image, const uint32_t *law, gcnet_memory *memory, uint32_t action)
{
    const int due = gcnet_law_is_due(image, memory, action);
    memory->weak_for += gcnet_is_weak(law, memory, action) ? 1u : 0u;
    if ((action == GCNET_FALL_BACK) || ((2u * memory->weak_for) > image[GCNET_AT_PATIENCE])) {
        memory->fallen = 1u;
    }
    return due || (memory->fallen != 0u);
}

/* Returns 0, and no command, if the image has no law or its formulas have no value here. */
GCNET_APART int gcnet_follow_law(const uint32_t *image, gcnet_memory *memory, float *command)
{
    const uint32_t *const law = gcnet_part(image, GCNET_PART_FALLBACK);
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const uint32_t outputs = image[GCNET_AT_OUTPUTS];
    int given = 0;
    if (law != NULL) {
        float registers[GCNET_REGISTERS];
        float results[GCNET_MAX_COMMANDS + 1u];
        for (uint32_t i = 0u; i < inputs; i++) {
            registers[i] = memory->latest[i];
        }
        for (uint32_t i = 0u; i < (3u + outputs); i++) {
            registers[inputs + i] = gcnet_factor((i < 3u) ? memory->shift[i] : memory->sent[0][i - 3u]);
        }
        for (uint32_t i = 0u; i <= outputs; i++) {
            results[i] = 0.0f; /* an analyser cannot know that the program gives this many */
        }
        registers[inputs + 3u + outputs] = memory->trim;
        given = gcnet_compute(&law[GCNET_LAW_BOUNDS + (2u * outputs)], registers, inputs + outputs + 4u, results);
        for (uint32_t i = 0u; given && (i < outputs); i++) {
            const float low = gcnet_float(law[GCNET_LAW_BOUNDS + (2u * i)]);
            const float high = gcnet_float(law[GCNET_LAW_BOUNDS + (2u * i) + 1u]);
            command[i] = (results[i] > low) ? ((results[i] < high) ? results[i] : high) : low;
        }
        memory->trim = given ? results[outputs] : 0.0f;
    }
    return given;
}

#endif
