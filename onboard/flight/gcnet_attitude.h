/* A quaternion and its negative are one attitude, and navigation may give either. The network knows only one.
 *
 * The image's part has GCNET_QUATERNION_WORDS for each quaternion. */
#ifndef GCNET_ATTITUDE_H
#define GCNET_ATTITUDE_H

#include "gcnet_samples.h"

/* Copies a sample, with the sign of each quaternion that is nearer to the usual one. A vehicle that may turn further
 * than that allows follows its last sample instead, once that is confirmed. */
GCNET_APART void gcnet_align(const uint32_t *image, const gcnet_memory *memory, const double *sample, double *aligned)
{
    const uint32_t *const part = gcnet_part(image, GCNET_PART_ATTITUDE);
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        aligned[i] = sample[i];
    }
    for (uint32_t at = 0u; at < gcnet_part_words(image, GCNET_PART_ATTITUDE); at += GCNET_QUATERNION_WORDS) {
        const uint32_t *const own = &part[at];
        const int tumbles = own[GCNET_QUATERNION_TUMBLES] != 0u;
        const float usual = (tumbles && (memory->trust > GCNET_UNCONFIRMED)) ? 0.0f : 8.0f;
        float along = 0.0f;
        for (uint32_t k = 0u; k < 4u; k++) {
            const uint32_t i = gcnet_byte(own[0], k);
            const float last = tumbles ? gcnet_factor(memory->latest[i]) : 0.0f;
            const float wanted = last + (usual * gcnet_float(own[GCNET_QUATERNION_USUAL + k]));
            along += gcnet_narrow(sample[i]) * gcnet_factor(wanted);
        }
        for (uint32_t k = 0u; (along < 0.0f) && (k < 4u); k++) {
            aligned[gcnet_byte(own[0], k)] = -sample[gcnet_byte(own[0], k)];
        }
    }
}

#endif
