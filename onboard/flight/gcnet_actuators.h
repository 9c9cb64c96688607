/* What the actuators ask of the commands: the attitude that the first sets out from, and bands that none may lie in.
 *
 * The part has the opening's words, which are zeros if the mission states none, and then three for each band. */
#ifndef GCNET_ACTUATORS_H
#define GCNET_ACTUATORS_H

#include "gcnet_memory.h"

#define GCNET_OPENING_AXIS 0u     /* 3 floats, to which the velocity is added with a gain */
#define GCNET_OPENING_GAIN 3u     /* float */
#define GCNET_OPENING_VELOCITY 4u /* three bytes: which inputs that is */
#define GCNET_OPENING_THROTTLE 5u /* float */
#define GCNET_OPENING_WORDS 6u
#define GCNET_BAND_WORDS 3u /* which command, then the two ends as floats */

/* Before the first command, takes the opening as all that were sent. The sample to fly is in `latest`. */
GCNET_FUNCTION void gcnet_assume_opening(const uint32_t *image, gcnet_memory *memory)
{
    const float *const last = memory->sent[0];
    const uint32_t sent = gcnet_bits(last[0]) | gcnet_bits(last[1]) | gcnet_bits(last[2]);
    if ((gcnet_part_words(image, GCNET_PART_ACTUATORS) >= GCNET_OPENING_WORDS) && (sent == 0u)) {
        const uint32_t *const part = gcnet_part(image, GCNET_PART_ACTUATORS);
        const float gain = gcnet_float(part[GCNET_OPENING_GAIN]);
        const int stated = (part[0] | part[1] | part[2] | part[GCNET_OPENING_GAIN]) != 0u;
        float axis[3];
        for (uint32_t i = 0u; i < 3u; i++) {
            const float velocity = memory->latest[gcnet_byte(part[GCNET_OPENING_VELOCITY], i) % GCNET_MAX_STATES];
            axis[i] = gcnet_factor(gcnet_float(part[GCNET_OPENING_AXIS + i]) + (gain * velocity));
        }
        gcnet_normalise(axis);
        for (uint32_t age = 0u; stated && (age <= GCNET_MAX_DELAY); age++) {
            for (uint32_t i = 0u; i < 3u; i++) {
                memory->sent[age][i] = axis[i];
            }
            memory->sent[age][3] = gcnet_float(part[GCNET_OPENING_THROTTLE]);
        }
    }
}

/* Moves each value whose size is within a band to the nearer end. */
GCNET_FUNCTION void gcnet_leave_bands(const uint32_t *image, float *command)
{
    const uint32_t words = gcnet_part_words(image, GCNET_PART_ACTUATORS);
    for (uint32_t at = GCNET_OPENING_WORDS; (at + GCNET_BAND_WORDS) <= words; at += GCNET_BAND_WORDS) {
        const uint32_t *const band = &gcnet_part(image, GCNET_PART_ACTUATORS)[at];
        const uint32_t bits = gcnet_bits(command[band[0] % GCNET_MAX_COMMANDS]);
        const uint32_t size = bits & GCNET_MAGNITUDE;
        if ((size > band[1]) && (size < band[2])) {
            const int lower = gcnet_float(size) < (0.5f * (gcnet_float(band[1]) + gcnet_float(band[2])));
            command[band[0] % GCNET_MAX_COMMANDS] = gcnet_float((bits & GCNET_SIGN) | (lower ? band[1] : band[2]));
        }
    }
}

#endif
