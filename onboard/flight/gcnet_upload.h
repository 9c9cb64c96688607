/* New weights without new code.
 *
 *     gcnet_set_banks, once
 *     gcnet_upload_begin, gcnet_upload_chunk..., gcnet_upload_check, gcnet_activate
 *     gcnet_rollback, if the new weights disappoint
 *
 * An upload goes to the bank that is not running, so nothing that happens to it can touch the running weights. On a
 * single core, gcnet_step and gcnet_scrub may interrupt any of these functions: a step sees the old image or the new
 * one, whole. The reverse is not allowed. */
#ifndef GCNET_UPLOAD_H
#define GCNET_UPLOAD_H

#include "gcnet_guidance.h"

#define GCNET_NO_UPLOAD 0u
#define GCNET_RECEIVING 1u
#define GCNET_CHECKED 2u

/* Lends guidance two banks of `words` words each. Call it once, after gcnet_start. */
GCNET_FUNCTION void gcnet_set_banks(gcnet_guidance *guidance, uint32_t *first, uint32_t *second, uint32_t words)
{
    guidance->bank[0] = first;
    guidance->bank[1] = second;
    guidance->capacity = words;
}

/* Abandons any upload and starts one of `bytes` bytes. If that takes the bank of the image that a rollback would
 * return to, the built-in image takes its place. */
GCNET_FUNCTION int gcnet_upload_begin(gcnet_guidance *guidance, uint32_t bytes)
{
    int status = GCNET_OK;
    guidance->stage = GCNET_NO_UPLOAD;
    if ((bytes / 4u) > guidance->capacity) {
        status = GCNET_TOO_LARGE;
    } else if (((bytes % 4u) != 0u) || ((bytes / 4u) <= GCNET_HEADER_WORDS)) {
        status = GCNET_MALFORMED;
    } else {
        guidance->loading = (guidance->active == guidance->bank[0]) ? 1u : 0u;
        if (guidance->previous == guidance->bank[guidance->loading]) {
            guidance->previous = (guidance->active == guidance->built_in) ? NULL : guidance->built_in;
        }
        guidance->bank_words[guidance->loading] = bytes / 4u;
        guidance->received = 0u;
        guidance->stage = GCNET_RECEIVING;
    }
    return status;
}

/* Takes `count` bytes from `offset` in the file. Chunks have any length and come in order; a repeat is harmless. */
GCNET_FUNCTION int gcnet_upload_chunk(gcnet_guidance *guidance, uint32_t offset, const uint8_t *data, uint32_t count)
{
    int status = GCNET_OK;
    if ((guidance->stage != GCNET_RECEIVING) || (offset > guidance->received)) {
        status = GCNET_OUT_OF_ORDER;
    } else if (count > ((4u * guidance->bank_words[guidance->loading]) - offset)) {
        status = GCNET_TOO_LARGE;
    } else {
        uint32_t *bank = guidance->bank[guidance->loading];
        for (uint32_t at = guidance->received; at < (offset + count); at++) {
            const uint32_t shift = 8u * (at % 4u);
            const uint32_t before = (shift == 0u) ? 0u : bank[at / 4u];
            bank[at / 4u] = before | ((uint32_t)data[at - offset] << shift);
            guidance->received = at + 1u;
        }
    }
    return status;
}

/* Checks a whole upload: checksum, format, sizes, known answers, and that it is for this spacecraft's interface. */
GCNET_FUNCTION int gcnet_upload_check(gcnet_guidance *guidance)
{
    const uint32_t *image = guidance->bank[guidance->loading];
    const uint32_t words = guidance->bank_words[guidance->loading];
    int status = GCNET_OUT_OF_ORDER;
    if ((guidance->stage != GCNET_NO_UPLOAD) && (guidance->received == (4u * words))) {
        status = gcnet_check_image(image, words);
        if ((status == GCNET_OK) && ((image[GCNET_AT_INTERFACE] != guidance->interface_hash) ||
                                     (image[GCNET_AT_INPUTS] != guidance->states))) {
            status = GCNET_OTHER_INTERFACE;
        }
        guidance->stage = (status == GCNET_OK) ? GCNET_CHECKED : GCNET_NO_UPLOAD;
    }
    return status;
}

/* Runs `image` from the next step on. A latched cut-off stays latched. */
GCNET_FUNCTION void gcnet_switch(gcnet_guidance *guidance, const uint32_t *image)
{
    if (guidance->corrupt == image) {
        guidance->corrupt = NULL;
    }
    guidance->active = image;
    guidance->scrubbing = NULL;
    guidance->least_miss = GCNET_NO_MISS_YET; /* the new image may measure the miss in other units */
}

/* Switches to the checked upload, if its checksum still holds. */
GCNET_FUNCTION int gcnet_activate(gcnet_guidance *guidance)
{
    const uint32_t *image = guidance->bank[guidance->loading];
    int status = GCNET_OK;
    if (guidance->stage != GCNET_CHECKED) {
        status = GCNET_OUT_OF_ORDER;
    } else if (gcnet_crc(GCNET_CRC_START, image, gcnet_words_of(guidance, image)) != GCNET_CRC_INTACT) {
        status = GCNET_CORRUPT;
    } else {
        guidance->previous = guidance->active;
        guidance->stage = GCNET_NO_UPLOAD;
        gcnet_switch(guidance, image);
    }
    return status;
}

/* Returns to the image that ran before, and from there to the built-in one. Each is checked again first: one that
 * fails is passed over by the next call, and the running weights stay. */
GCNET_FUNCTION int gcnet_rollback(gcnet_guidance *guidance)
{
    const uint32_t *image = guidance->previous;
    int status = GCNET_OUT_OF_ORDER;
    if (image != NULL) {
        status = gcnet_check_image(image, gcnet_words_of(guidance, image));
        guidance->previous = (image == guidance->built_in) ? NULL : guidance->built_in;
        if (status == GCNET_OK) {
            gcnet_switch(guidance, image);
        }
    }
    return status;
}

#endif
