/* Carrying a flight across a reset. */
#ifndef GCNET_SAVING_H
#define GCNET_SAVING_H

#include "gcnet_guidance.h"

/* Names the layout of what is saved. The first byte is its version. */
#define GCNET_SAVED_FORMAT (2u + (GCNET_MAX_STATES << 8) + (GCNET_MAX_COMMANDS << 16) + (GCNET_MAX_DELAY << 20))
#define GCNET_SAVED_WORDS (GCNET_RECORD_WORDS + ((uint32_t)sizeof(gcnet_counters) / 4u) + 2u) /* before the checksum */

GCNET_FUNCTION uint32_t gcnet_saved_checksum(const gcnet_saved *saved)
{
    return gcnet_crc(GCNET_CRC_START, (const gcnet_raw *)saved, GCNET_SAVED_WORDS);
}

GCNET_FUNCTION void gcnet_copy_counters(gcnet_counters *to, const gcnet_counters *from)
{
    for (uint32_t i = 0u; i < (sizeof(gcnet_counters) / 4u); i++) {
        ((gcnet_raw *)to)[i] = ((const gcnet_raw *)from)[i];
    }
}

GCNET_PUBLIC int gcnet_save(const gcnet_guidance *guidance, gcnet_saved *saved)
{
    int status = GCNET_MISUSE;
    if (gcnet_is_started(guidance) && (saved != NULL)) {
        const gcnet_record *record = &guidance->record[gcnet_is_whole(&guidance->record[0]) ? 0 : 1];
        status = GCNET_CORRUPT;
        if (gcnet_is_whole(record)) {
            (void)gcnet_copy_record(&saved->record, record);
            gcnet_copy_counters(&saved->counters, &guidance->counters);
            saved->label[0] = GCNET_SAVED_FORMAT;
            saved->label[1] = gcnet_get(guidance, GCNET_IDENTITY);
            saved->checksum = gcnet_saved_checksum(saved);
            status = GCNET_OK;
        }
    }
    return status;
}

GCNET_PUBLIC int gcnet_restore(gcnet_guidance *guidance, const gcnet_saved *saved)
{
    int status = GCNET_OK;
    if (!gcnet_is_started(guidance) || (saved == NULL)) {
        status = GCNET_MISUSE;
    } else if (saved->checksum != gcnet_saved_checksum(saved)) {
        status = GCNET_CORRUPT;
    } else if (saved->label[0] != GCNET_SAVED_FORMAT) {
        status = GCNET_OTHER_FORMAT;
    } else if (saved->label[1] != gcnet_get(guidance, GCNET_IDENTITY)) {
        status = GCNET_OTHER_INTERFACE;
    } else {
        gcnet_memory *memory = gcnet_memory_of(&guidance->record[0]);
        (void)gcnet_copy_record(&guidance->record[0], &saved->record);
        gcnet_copy_counters(&guidance->counters, &saved->counters);
        memory->trust = (memory->trust == GCNET_CONFIRMED) ? GCNET_RESTORED : memory->trust;
        gcnet_seal(guidance);
    }
    return status;
}

#endif
