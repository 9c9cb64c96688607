/* Flying on with a flipped bit in the image, which may lie in flash and is never written to.
 *
 * While an image is sound, `spare` holds sums that show a flip before its effect leaves the step: one of the track and
 * the envelope, and for each layer a tolerance and the sum of each row of weights. The image's CRC then gives the place
 * of a single bit. From there on, `spare` is a corrected copy of the words before the known answers, and the layers
 * correct a weight as they read it. */
#ifndef GCNET_MENDING_H
#define GCNET_MENDING_H

#include "gcnet_memory.h"

#define GCNET_NOWHERE 0xFFFFFFFFu
#define GCNET_SPARE_OWNER 0u /* the checksum of the image that the sums are for */
#define GCNET_SPARE_SUM 1u
#define GCNET_SPARE_ROWS 2u
#define GCNET_ROW_TOLERANCE 1.0e-6f /* of the greatest that the sum could be: 16 roundings, all to one side */

GCNET_FUNCTION uint32_t *gcnet_image_in(const gcnet_guidance *guidance, uint32_t slot)
{
    return (uint32_t *)gcnet_vote(guidance, GCNET_ADDRESS + slot);
}

GCNET_APART int gcnet_is_sound(const gcnet_guidance *guidance, uint32_t slot)
{
    return (slot != GCNET_NO_SLOT) && (gcnet_get(guidance, GCNET_SOUND + slot) != 0u);
}

GCNET_APART void gcnet_condemn(gcnet_guidance *guidance, uint32_t slot)
{
    if (gcnet_is_sound(guidance, slot)) {
        guidance->counters.corrupt_images++;
        gcnet_set(guidance, GCNET_EXAMINED, 0u);
    }
    gcnet_set(guidance, GCNET_SOUND + slot, 0u);
}

/* Condemns an image whose CRC is wrong, and runs the error backwards through the CRC until it is a single bit. */
GCNET_APART void gcnet_examine(gcnet_guidance *guidance, uint32_t slot)
{
    static const uint32_t back[16] = {0x00000000u, 0xDB710641u, 0x6D930AC3u, 0xB6E20C82u, 0xDB261586u, 0x005713C7u,
                                      0xB6B51F45u, 0x6DC41904u, 0x6D3D2D4Du, 0xB64C2B0Cu, 0x00AE278Eu, 0xDBDF21CFu,
                                      0xB61B38CBu, 0x6D6A3E8Au, 0xDB883208u, 0x00F93449u};
    const uint32_t *const image = gcnet_image_in(guidance, slot);
    uint32_t at = gcnet_get(guidance, GCNET_LENGTH + slot);
    uint32_t error = gcnet_crc(GCNET_CRC_START, image, at);
    gcnet_set(guidance, GCNET_RESIDUE, error);
    error ^= GCNET_CRC_INTACT;
    if (error != 0u) {
        gcnet_condemn(guidance, slot);
        do {
            at--;
            for (uint32_t k = 0u; k < 8u; k++) {
                error = (error << 4) ^ back[error >> 28];
            }
        } while ((at != GCNET_NOWHERE) && ((error & (error - 1u)) != 0u));
        gcnet_set(guidance, GCNET_WHOLE, (at != GCNET_NOWHERE) ? (image[at] ^ error) : 0u);
    }
    gcnet_set(guidance, GCNET_FLIPPED, at);
    gcnet_set(guidance, GCNET_EXAMINED, (uintptr_t)slot + 1u);
    guidance->spare[GCNET_SPARE_OWNER]++; /* the flip may have been in the sums */
}

/* Tells the layers which word to correct. Returns 0 if the damage is more than one bit. */
GCNET_APART int gcnet_correct(const gcnet_guidance *guidance, gcnet_guard *guard)
{
    guard->flipped = gcnet_get(guidance, GCNET_FLIPPED);
    guard->whole = gcnet_get(guidance, GCNET_WHOLE);
    guard->left = 0u;
    return guard->flipped != GCNET_NOWHERE;
}

/* The corrected copy of a condemned image, or NULL if there can be none. */
GCNET_FUNCTION const uint32_t *gcnet_mended(gcnet_guidance *guidance, uint32_t slot, gcnet_guard *guard)
{
    const uint32_t words = gcnet_get(guidance, GCNET_LENGTH + slot);
    uint32_t *const copy = guidance->spare;
    if (gcnet_get(guidance, GCNET_EXAMINED) != (slot + 1u)) {
        gcnet_examine(guidance, slot);
    }
    /* An image that was refused although its CRC is right stays refused. */
    const int known = gcnet_correct(guidance, guard) &&
                      ((guard->flipped < words) || (gcnet_get(guidance, GCNET_VITAL + slot) != 0u));
    for (uint32_t i = 0u; known && (i < words) && (i < GCNET_MAX_SPARE); i++) {
        copy[i] = (i == guard->flipped) ? guard->whole : guard->image[i];
    }
    return (known && (copy[GCNET_AT_KNOWN] <= GCNET_MAX_SPARE) && (gcnet_check_header(copy, words) == GCNET_OK))
               ? copy
               : NULL;
}

GCNET_FUNCTION void gcnet_sum_rows(const uint32_t *image, uint32_t *sums, uint32_t room)
{
    const uint32_t *weight = &image[image[GCNET_AT_WEIGHTS]];
    uint32_t rows = gcnet_count_features(image) + 1u;
    uint32_t first = 0u;
    (void)gcnet_check_observers(image, &rows);
    for (uint32_t layer = 0u; (layer < image[GCNET_AT_LAYERS]) && ((first + rows) < room); layer++) {
        const uint32_t outputs = image[GCNET_AT_LAYER_TABLE + layer] & 0xFFFFu;
        float largest = 0.0f;
        for (uint32_t i = 1u; i <= rows; i++) {
            float sum = 0.0f;
            float size = 0.0f;
            for (uint32_t j = 0u; j < outputs; j++) {
                sum += gcnet_float(*weight);
                size += gcnet_magnitude(gcnet_float(*weight));
                weight++;
            }
            sums[first + i] = gcnet_bits(sum);
            largest = (size > largest) ? size : largest;
        }
        sums[first] = gcnet_bits(GCNET_ROW_TOLERANCE * largest);
        first += rows + 1u;
        rows = outputs + 1u;
    }
}

/* For an image whose vital words are intact: tests its track and envelope, and has the layers test its weights. */
GCNET_FUNCTION void gcnet_watch_over(gcnet_guidance *guidance, uint32_t slot, gcnet_guard *guard)
{
    const uint32_t *const image = guard->image;
    const uint32_t words = image[GCNET_AT_WORDS];
    const uint32_t end = (image[GCNET_AT_KNOWN] + 7u) & ~7u;
    const uint32_t count = (end <= words) ? (end - image[GCNET_AT_TRACK]) : 0u;
    const uint32_t sum = (count > 0u) ? gcnet_sum(&image[image[GCNET_AT_TRACK]], count) : 0u;
    uint32_t *const spare = guidance->spare;
    guard->flipped = GCNET_NOWHERE;
    guard->sums = &spare[GCNET_SPARE_ROWS];
    guard->left = GCNET_MAX_SPARE - GCNET_SPARE_ROWS;
    if (spare[GCNET_SPARE_OWNER] != image[words - 1u]) {
        spare[GCNET_SPARE_OWNER] = image[words - 1u];
        spare[GCNET_SPARE_SUM] = sum;
        gcnet_sum_rows(image, &spare[GCNET_SPARE_ROWS], guard->left);
    }
    if (sum != spare[GCNET_SPARE_SUM]) {
        gcnet_examine(guidance, slot);
    }
}

#endif
