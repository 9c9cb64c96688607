/* Which image runs: the chosen one or, once that is corrupt, the one before it and then the built-in one. */
#ifndef GCNET_SLOTS_H
#define GCNET_SLOTS_H

#include "gcnet_memory.h"

GCNET_FUNCTION uint32_t *gcnet_image_in(const gcnet_guidance *guidance, uint32_t slot)
{
    return (uint32_t *)gcnet_vote(guidance, GCNET_ADDRESS + slot);
}

GCNET_FUNCTION int gcnet_is_sound(const gcnet_guidance *guidance, uint32_t slot)
{
    return (slot != GCNET_NO_SLOT) && (gcnet_get(guidance, GCNET_SOUND + slot) != 0u);
}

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

GCNET_FUNCTION void gcnet_condemn(gcnet_guidance *guidance, uint32_t slot)
{
    guidance->counters.corrupt_images += gcnet_is_sound(guidance, slot) ? 1u : 0u;
    gcnet_set(guidance, GCNET_SOUND + slot, 0u);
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
    int sound; /* whether its network may run too */
    int fell;  /* whether an image was found corrupt just now */
} gcnet_choice;

/* Chooses the image for one call, and tests its vital words before any of them is used. */
GCNET_APART void gcnet_choose_image(gcnet_guidance *guidance, gcnet_choice *choice)
{
    choice->image = NULL;
    choice->fell = 0;
    choice->sound = 1;
    for (uint32_t tries = 0u; (choice->image == NULL) && (choice->sound != 0) && (tries <= GCNET_NO_SLOT); tries++) {
        choice->slot = gcnet_running(guidance);
        choice->sound = gcnet_is_sound(guidance, choice->slot);
        const uint32_t *image = gcnet_image_in(guidance, choice->slot);
        const uint32_t vital = gcnet_get(guidance, GCNET_VITAL + choice->slot);
        if ((vital != 0u) && (gcnet_sum(image, vital) == 0u)) {
            choice->image = image;
        } else {
            gcnet_condemn(guidance, choice->slot);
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
        if (gcnet_is_sound(guidance, slot)) {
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
            if ((count == left) && (crc != GCNET_CRC_INTACT)) {
                gcnet_condemn(guidance, slot);
            }
        }
        status = gcnet_is_sound(guidance, slot) ? GCNET_OK : GCNET_CORRUPT;
    }
    return status;
}

#endif
