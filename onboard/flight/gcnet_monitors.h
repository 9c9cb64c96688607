/* Whether the vehicle behaves as it was verified to, and whether it can still land.
 *
 * The image's part is a count, and then an observer (gcnet_observer.h) with rows of its own. Each row that it shows is
 * a figure, whose scale is 1 over its limit. The interface sheet lists them. So many of them say that the vehicle is
 * not as verified, and the rest that it cannot land. The last three rows are given the site's shift. */
#ifndef GCNET_MONITORS_H
#define GCNET_MONITORS_H

#include "gcnet_samples.h"

/* Shows the state that is flown to an observer, or a prediction unless it was `sampled`. A filter takes only the change
 * between two samples that follow each other, and so stands still through a gap and a jump. */
GCNET_APART int gcnet_remember(const uint32_t *image, const uint32_t *observer, const gcnet_memory *memory, int sampled,
                               float *rows, uint32_t limit)
{
    float registers[GCNET_REGISTERS];
    (void)gcnet_fill(registers, memory->latest, image[GCNET_AT_INPUTS]);
    rows[GCNET_SAMPLED] = sampled ? rows[GCNET_SAMPLED] : 0.0f;
    const int finite =
        gcnet_observe(image, observer, memory->sent[observer[GCNET_OBSERVER_DELAY]], rows, registers, limit);
    rows[GCNET_SAMPLED] = sampled ? rows[GCNET_SAMPLED] : 0.0f;
    return finite;
}

/* Rows begin anew with a first sample, and where the last step did not keep them up with the same meaning. */
GCNET_INLINE void gcnet_renew(const uint32_t *observer, int first, float *rows, uint32_t *layout)
{
    const uint32_t own = (observer != NULL) ? (observer[GCNET_OBSERVER_LAYOUT] | 1u) : 0u;
    if ((observer != NULL) && (first || (*layout != own))) {
        gcnet_clear_rows(rows, observer[GCNET_OBSERVER_ROWS]);
    }
    *layout = own;
}

/* Moves the network's memory and the monitors on by one period, and returns the monitors' status. */
GCNET_FUNCTION int gcnet_watch(const uint32_t *image, gcnet_memory *memory, int located, int sampled)
{
    const uint32_t *const observer = gcnet_part(image, GCNET_PART_MEMORY);
    const uint32_t *const part = gcnet_part(image, GCNET_PART_MONITORS);
    const uint32_t *const monitors = (part != NULL) ? &part[1] : NULL;
    const int first = !located || (sampled && (memory->trust == GCNET_UNCONFIRMED));
    int status = GCNET_OK;
    gcnet_renew(observer, first, memory->rows, &memory->layouts[0]);
    gcnet_renew(monitors, first, memory->watched, &memory->layouts[1]);
    if (located && (observer != NULL)) {
        (void)gcnet_remember(image, observer, memory, sampled, memory->rows, image[GCNET_AT_LIMIT]);
    }
    if (!sampled) {
        memory->watched[GCNET_SAMPLED] = 0.0f; /* the step has its own status, and enough to do */
    } else if (part != NULL) {
        for (uint32_t i = 0u; i < 3u; i++) {
            memory->watched[(monitors[GCNET_OBSERVER_ROWS] - 3u) + i] = memory->shift[i];
        }
        status = gcnet_remember(image, monitors, memory, 1, memory->watched, GCNET_HUGE) ? GCNET_OK : GCNET_UNVERIFIED;
        for (uint32_t i = 0u; i < monitors[GCNET_OBSERVER_SHOWN]; i++) {
            if ((memory->watched[1u + i] * gcnet_float(monitors[GCNET_OBSERVER_SCALES + i])) > 1.0f) {
                status = (i < part[0]) ? GCNET_UNVERIFIED : GCNET_CANNOT_LAND;
            }
        }
    } else {
        /* no monitors */
    }
    return (gcnet_is_confirmed(memory) && (memory->ending == GCNET_FLYING)) ? status : GCNET_OK;
}

#endif
