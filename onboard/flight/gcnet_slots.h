/* Which image runs: the chosen one or, once that is corrupt, the one before it and then the built-in one, and
 * last the chosen one with its flipped bit corrected. */
#ifndef GCNET_SLOTS_H
#define GCNET_SLOTS_H

#include "gcnet_mending.h"

/* The first slot that is not known to be corrupt, or else the chosen one. */
GCNET_APART uint32_t gcnet_running(const gcnet_guidance *guidance)
{
    const uint32_t order = gcnet_get(guidance, GCNET_ORDER);
    uint32_t slot = order & 3u;
    if (gcnet_is_sound(guidance, slot)) {
        /* as chosen */
    } else if (gcnet_is_sound(guidance, order >> 2)) {
        slot = order >> 2;
    } else if (gcnet_is_sound(guidance, 0u)) {
        slot = 0u;
    } else {
        /* none can be flown */
    }
    return slot;
}

/* Records that the image in a slot has passed every check. */
GCNET_FUNCTION void gcnet_approve(gcnet_guidance *guidance, uint32_t slot)
{
    gcnet_set(guidance, GCNET_VITAL + slot, gcnet_image_in(guidance, slot)[GCNET_AT_TRACK]);
    gcnet_set(guidance, GCNET_SOUND + slot, 1u);
}

typedef struct {
    const uint32_t *image; /* NULL unless its vital words are intact */
    uint32_t slot;
    int sound;  /* whether no fault has been found in it */
    int usable; /* whether its network may run */
    int fell;   /* whether an image was found corrupt just now */
    gcnet_guard guard;
} gcnet_choice;

/* Chooses the image for one call, and tests all that comes before its weights, before any of that is used. */
GCNET_APART void gcnet_choose_image(gcnet_guidance *guidance, gcnet_choice *choice)
{
    choice->image = NULL;
    choice->fell = 0;
    choice->sound = 1;
    for (uint32_t tries = 0u; (choice->image == NULL) && (choice->sound != 0) && (tries <= GCNET_NO_SLOT); tries++) {
        const uint32_t slot = gcnet_running(guidance);
        const uint32_t *image = gcnet_image_in(guidance, slot);
        const uint32_t vital = gcnet_get(guidance, GCNET_VITAL + slot);
        const int intact = (vital != 0u) && (gcnet_sum(image, vital) == 0u);
        choice->slot = slot;
        choice->sound = gcnet_is_sound(guidance, slot);
        choice->guard.image = image;
        if (!choice->sound) {
            choice->image = gcnet_mended(guidance, slot, &choice->guard);
        } else if (intact) {
            gcnet_watch_over(guidance, slot, &choice->guard);
            choice->image = gcnet_is_sound(guidance, slot) ? image : NULL;
        } else {
            gcnet_condemn(guidance, slot);
        }
        choice->usable = choice->image != NULL;
        if (!choice->usable) {
            choice->image = (intact && !choice->sound) ? image : NULL;
            choice->fell = 1;
        }
    }
}

GCNET_PUBLIC uint32_t gcnet_checksum(const gcnet_guidance *guidance)
{
    uint32_t checksum = 0u;
    if (gcnet_is_started(guidance)) {
        const uint32_t slot = gcnet_running(guidance);
        const uint32_t words = gcnet_get(guidance, GCNET_LENGTH + slot);
        checksum = (words > 0u) ? gcnet_image_in(guidance, slot)[words - 1u] : 0u;
    }
    return checksum;
}

GCNET_PUBLIC int gcnet_scrub(gcnet_guidance *guidance, uint32_t words)
{
    int status = GCNET_MISUSE;
    if (gcnet_is_started(guidance)) {
        (void)gcnet_mend(guidance);
        const uint32_t slot = gcnet_running(guidance);
        const int sound = gcnet_is_sound(guidance, slot);
        if (sound || (gcnet_get(guidance, GCNET_EXAMINED) == (slot + 1u))) {
            const int resumed = gcnet_get(guidance, GCNET_SCRUBBING) == slot;
            const uint32_t done = resumed ? gcnet_get(guidance, GCNET_SCRUBBED) : 0u;
            const uint32_t left = gcnet_get(guidance, GCNET_LENGTH + slot) - done;
            const uint32_t count = (words < left) ? words : left;
            const uint32_t before = resumed ? gcnet_get(guidance, GCNET_SCRUB_CRC) : GCNET_CRC_START;
            const uint32_t crc = gcnet_crc(before, &gcnet_image_in(guidance, slot)[done], count);
            gcnet_set(guidance, GCNET_SCRUBBING, (count == left) ? GCNET_NO_SLOT : slot);
            gcnet_set(guidance, GCNET_SCRUBBED, (uintptr_t)done + count);
            gcnet_set(guidance, GCNET_SCRUB_CRC, crc);
            guidance->counters.scrub_passes += (count == left) ? 1u : 0u;
            if ((count == left) && (crc != (sound ? GCNET_CRC_INTACT : gcnet_get(guidance, GCNET_RESIDUE)))) {
                gcnet_condemn(guidance, slot);
                gcnet_set(guidance, GCNET_EXAMINED, 0u);
            }
        }
        status = gcnet_is_sound(guidance, slot) ? GCNET_OK : GCNET_CORRUPT;
    }
    return status;
}

#endif
