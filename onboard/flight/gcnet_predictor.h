/* What one period does to the state, from the mission's own equations.
 *
 * The image holds them as operations (gcnet_program.h). Their registers begin with the state, the command (at least 4
 * values), any lagging efforts and the constants.
 *
 * The section has GCNET_ROW_WORDS for each input, a register for each effort's next value, the constants and the
 * operations. */
#ifndef GCNET_PREDICTOR_H
#define GCNET_PREDICTOR_H

#include "gcnet_memory.h"

/* A row. Its middle floats say how far a sample may be from the prediction under the mission's declared errors. */
#define GCNET_ROW_RESULTS 0u /* two bytes: the registers of the change, and of what of it an outage would take away */
#define GCNET_ROW_NOISE 1u   /* at any time */
#define GCNET_ROW_DRIFT 2u   /* more for each period predicted */
#define GCNET_ROW_EFFORT 3u  /* more for each period at the greatest effort */
#define GCNET_ROW_CURVE 4u   /* more for each period, times the periods before it */
#define GCNET_ROW_GAIN 5u    /* turns the two registers into SI units */

#define GCNET_UNKNOWN_EFFORT 40.0f /* GCNET_ROW_EFFORT is at least 1/20 of what the greatest effort does */

typedef struct {
    float change[GCNET_MAX_STATES];
    float drive[GCNET_MAX_STATES];
    float doubt[GCNET_MAX_STATES];
    float effort[GCNET_MAX_COMMANDS];
    float activity;
} gcnet_forecast;

/* Carries `state` through the period that has just ended, under the command that acted in it. Returns 0 if it cannot.
 * Just after a start, commands may be acting that guidance has no record of. */
GCNET_APART int gcnet_predict(const uint32_t *image, const gcnet_memory *memory, const float *state,
                              gcnet_forecast *forecast)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const uint32_t commands = (image[GCNET_AT_OUTPUTS] > 4u) ? image[GCNET_AT_OUTPUTS] : 4u;
    const uint32_t efforts = image[GCNET_AT_EFFORTS];
    const uint32_t *row = &image[image[GCNET_AT_PREDICTOR]];
    const uint32_t *lags = &row[GCNET_ROW_WORDS * inputs];
    const uint32_t *word = &lags[efforts];
    const uint32_t *const operations = &word[image[GCNET_AT_CONSTANTS]];
    const float *acting = memory->sent[image[GCNET_AT_DELAY]];
    float registers[GCNET_REGISTERS];
    float *next = registers;
    for (uint32_t i = 0u; i < inputs; i++) {
        next[i] = state[i];
    }
    next = &next[inputs];
    for (uint32_t i = 0u; i < commands; i++) {
        next[i] = gcnet_flush(acting[i], GCNET_LEAST_FACTOR);
    }
    next = &next[commands];
    for (uint32_t i = 0u; i < efforts; i++) {
        *next = memory->effort[i];
        next++;
    }
    while (word != operations) {
        *next = gcnet_float(*word);
        next++;
        word++;
    }
    const int finite = gcnet_operate(operations, image[GCNET_AT_OPERATIONS], registers);
    const int settled = memory->age >= image[GCNET_AT_SETTLING];
    const float activity = !settled ? GCNET_UNKNOWN_EFFORT : registers[gcnet_register(image[GCNET_AT_ACTIVITY], 0u)];
    forecast->activity = activity;
    for (uint32_t i = 0u; i < inputs; i++) {
        const uint32_t results = row[GCNET_ROW_RESULTS];
        const float gain = gcnet_float(row[GCNET_ROW_GAIN]);
        forecast->change[i] = gain * registers[gcnet_register(results, 0u)];
        forecast->drive[i] = gain * registers[gcnet_register(results, 1u)];
        forecast->doubt[i] = gcnet_float(row[GCNET_ROW_DRIFT]) + (activity * gcnet_float(row[GCNET_ROW_EFFORT]));
        row = &row[GCNET_ROW_WORDS];
    }
    for (uint32_t i = 0u; i < efforts; i++) {
        forecast->effort[i] = registers[gcnet_register(lags[i], 0u)];
    }
    return finite;
}

#endif
