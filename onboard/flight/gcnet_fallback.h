/* A simple law that can fly in place of the network.
 *
 * The image's part has a bit for each status whose default response it is, the least and the greatest value of each
 * command, and a stored program. That takes the inputs, the site's shift, the last command and the law's one value of
 * memory, and gives the command and the next such value. */
#ifndef GCNET_FALLBACK_H
#define GCNET_FALLBACK_H

#include "gcnet_memory.h"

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
        registers[inputs + 3u + outputs] = memory->trim;
        given = gcnet_compute(&law[1u + (2u * outputs)], registers, inputs + outputs + 4u, results);
        for (uint32_t i = 0u; given && (i < outputs); i++) {
            const float low = gcnet_float(law[1u + (2u * i)]);
            const float high = gcnet_float(law[2u + (2u * i)]);
            command[i] = (results[i] > low) ? ((results[i] < high) ? results[i] : high) : low;
        }
        memory->trim = given ? results[outputs] : 0.0f;
    }
    return given;
}

#endif
