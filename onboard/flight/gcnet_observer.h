/* What a network remembers: the design model's lags, run on guidance's own commands, and a filter of what that model
 * failed to predict. The interface sheet names each row. They are zero at the start of a flight.
 *
 * The image's part has the words named below, a scale for each row that the first layer is given, and a stored program.
 * That takes the inputs, the command that acted since the last sample and the rows, and gives the next rows. */
#ifndef GCNET_OBSERVER_H
#define GCNET_OBSERVER_H

#include "gcnet_program.h"

#define GCNET_OBSERVER_ROWS 0u
#define GCNET_OBSERVER_SHOWN 1u  /* to the first layer, from the second row on */
#define GCNET_OBSERVER_DELAY 2u  /* periods from a command to its effect */
#define GCNET_OBSERVER_LAYOUT 3u /* a hash of the rows' names */
#define GCNET_OBSERVER_SCALES 4u

#define GCNET_SAMPLED 0u /* the row that is 1 if the last period had a sample. With 0, the filter stands still */

GCNET_FUNCTION void gcnet_clear_rows(float *rows, uint32_t count)
{
    for (uint32_t i = 0u; i < count; i++) {
        rows[i] = 0.0f;
    }
}

/* Moves the rows on by one period. The inputs are in the first of the GCNET_REGISTERS `registers`. If a row that is
 * shown reaches the float whose bits are `limit`, all are cleared, and it returns 0. */
GCNET_APART int gcnet_observe(const uint32_t *image, const uint32_t *observer, const float *acted, float *rows,
                              float *registers, uint32_t limit)
{
    const uint32_t *const scales = &observer[GCNET_OBSERVER_SCALES];
    const uint32_t shown = observer[GCNET_OBSERVER_SHOWN];
    const uint32_t count = observer[GCNET_OBSERVER_ROWS];
    const uint32_t first = image[GCNET_AT_INPUTS] + image[GCNET_AT_OUTPUTS];
    for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
        registers[image[GCNET_AT_INPUTS] + i] = gcnet_flush(acted[i], GCNET_LEAST_FACTOR);
    }
    (void)gcnet_fill(&registers[first], rows, count);
    int finite = gcnet_compute(&scales[shown], registers, first + count, rows);
    for (uint32_t i = 0u; finite && (i < shown); i++) {
        finite = (gcnet_bits(rows[1u + i] * gcnet_float(scales[i])) & GCNET_MAGNITUDE) < limit;
    }
    gcnet_clear_rows(rows, finite ? 0u : count);
    return finite;
}

/* Writes what the first layer is given of the rows, and returns how many. */
GCNET_FUNCTION uint32_t gcnet_show(const uint32_t *image, const float *rows, float *features)
{
    const uint32_t *const observer = gcnet_part(image, GCNET_PART_MEMORY);
    const uint32_t shown = (observer != NULL) ? observer[GCNET_OBSERVER_SHOWN] : 0u;
    for (uint32_t i = 0u; i < shown; i++) {
        features[i] = gcnet_flush(rows[1u + i] * gcnet_float(observer[GCNET_OBSERVER_SCALES + i]), GCNET_LEAST_FACTOR);
    }
    return shown;
}

#endif
