/* Judging each sample by what the last ones predict.
 *
 * A sample that fits is flown exactly as it came: this is a gate and no filter. One that does not, that repeats the
 * last or that is not finite is replaced by the prediction. Two things keep the gate from shutting navigation out.
 * Rejected samples that agree with each other are a lasting jump, and are accepted. Those that do not are taken for
 * more noise than the mission declares, and widen the gate, which narrows again as the samples allow. */
#ifndef GCNET_SAMPLES_H
#define GCNET_SAMPLES_H

#include "gcnet_predictor.h"

#define GCNET_JUMP_SAMPLES 4u /* a jump is accepted with this sample, or with the second against an unproven anchor */
#define GCNET_WIDE 32.0f      /* the widest gate during the image's patience, so that a burst of nonsense stays out */
#define GCNET_WIDEST 1.0e7f

/* Values of `trust`. */
#define GCNET_NO_ANCHOR 0u
#define GCNET_SUSPECT 1u     /* as the next, and outside the envelope */
#define GCNET_UNCONFIRMED 2u /* the first sample, which nothing could be checked against */
#define GCNET_RESTORED 3u    /* from before a reset of unknown length */
#define GCNET_CONFIRMED 4u

GCNET_FUNCTION int gcnet_predicts(const uint32_t *image)
{
    return (image[GCNET_AT_CONSTANTS] > 0u) && (image[GCNET_AT_DELAY] <= GCNET_MAX_DELAY);
}

/* Whether the engine may be stopped on the present state: no lone sample may do that. */
GCNET_FUNCTION int gcnet_is_confirmed(const gcnet_memory *memory)
{
    return (memory->trust > GCNET_UNCONFIRMED) || (memory->gap >= GCNET_JUMP_SAMPLES);
}

/* What single precision may lose of a value on its way through the prediction. */
GCNET_INLINE float gcnet_rounding(float value)
{
    return 4.0e-7f * gcnet_magnitude(value);
}

/* The greatest distance of a sample's values from those `expected`, in widths of one period's gate, and at least 1/4.
 * The `doubt` of earlier periods and the effect of an outage do not count. */
GCNET_APART float gcnet_misfit(const uint32_t *image, const float *sample, const float *expected, const float *doubt,
                               const gcnet_forecast *forecast)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const uint32_t *noise = &image[image[GCNET_AT_PREDICTOR] + GCNET_ROW_NOISE];
    float worst = 0.25f;
    for (uint32_t i = 0u; i < inputs; i++) {
        const float error = sample[i] - expected[i];
        if (gcnet_magnitude(error) > (0.25f * gcnet_float(*noise))) {
            const float width = (gcnet_float(*noise) + forecast->doubt[i]) + gcnet_rounding(expected[i]);
            const int lacking = (error < 0.0f) != (forecast->drive[i] < 0.0f);
            const float outage = lacking ? gcnet_magnitude(forecast->drive[i]) : 0.0f;
            const float distance = (gcnet_magnitude(error) - doubt[i]) - outage;
            if (distance > (worst * width)) {
                worst = distance / width;
            }
        }
        noise = &noise[GCNET_ROW_WORDS];
    }
    return worst;
}

/* Rounds a sample, and returns a signature of every bit of its states. The time to go has a clock of its own. */
GCNET_FUNCTION uint64_t gcnet_take(const uint32_t *image, const double *state, float *sample)
{
    const uint32_t states = image[GCNET_AT_INPUTS] - ((image[GCNET_AT_RULE] == GCNET_BY_TIME) ? 1u : 0u);
    uint64_t signature = 0u;
    for (uint32_t i = 0u; i < states; i++) {
        sample[i] = gcnet_narrow(state[i]);
        const uint64_t turned = (signature << 7) | (signature >> 57);
        signature = turned ^ gcnet_double_bits(state[i]);
    }
    if (states < image[GCNET_AT_INPUTS]) {
        sample[states] = gcnet_narrow(state[states]);
    }
    return signature;
}

/* Whether some state must have changed, even in an outage. */
GCNET_FUNCTION int gcnet_has_moved(const uint32_t *image, const float *state, const gcnet_forecast *forecast)
{
    const uint32_t states = image[GCNET_AT_INPUTS] - ((image[GCNET_AT_RULE] == GCNET_BY_TIME) ? 1u : 0u);
    int moved = 0;
    for (uint32_t i = 0u; i < states; i++) {
        const float least = (1.0e-6f * gcnet_magnitude(state[i])) + (1.0e-3f * forecast->doubt[i]);
        moved = moved || ((gcnet_magnitude(forecast->change[i]) > least) &&
                          (gcnet_magnitude(forecast->change[i] - forecast->drive[i]) > least));
    }
    return moved;
}

/* Moves `latest` on by one period. Returns 0 if there is no prediction. */
GCNET_FUNCTION int gcnet_advance(const uint32_t *image, gcnet_memory *memory, gcnet_forecast *forecast)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const int known = (memory->trust != GCNET_NO_ANCHOR) && gcnet_predicts(image) &&
                      gcnet_predict(image, memory, memory->latest, forecast);
    if (known) {
        for (uint32_t i = 0u; i < inputs; i++) {
            memory->latest[i] += forecast->change[i];
        }
    }
    for (uint32_t i = 0u; known && (i < image[GCNET_AT_EFFORTS]); i++) {
        memory->effort[i] = forecast->effort[i];
    }
    memory->age += (known && (memory->age < image[GCNET_AT_SETTLING])) ? 1u : 0u;
    return known;
}

GCNET_FUNCTION void gcnet_end_gap(gcnet_memory *memory)
{
    for (uint32_t i = 0u; (memory->gap > 0u) && (i < GCNET_MAX_STATES); i++) {
        memory->moved[i] = 0.0f;
        memory->doubt[i] = 0.0f;
    }
    memory->gap = 0u;
    memory->doubted = 0u;
}

GCNET_FUNCTION void gcnet_accept(const uint32_t *image, gcnet_memory *memory, const double *state, const float *sample)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    for (uint32_t i = 0u; i < inputs; i++) {
        memory->anchor[i] = state[i];
        memory->latest[i] = sample[i];
    }
    gcnet_end_gap(memory);
    memory->trust = (memory->trust == GCNET_NO_ANCHOR) ? GCNET_UNCONFIRMED : GCNET_CONFIRMED;
}

/* Sums how far an accepted sample was from its prediction. Noise cancels from one period to the next, and leaves what
 * constant errors of the engine and the model do. What only an outage explains is left out. */
GCNET_FUNCTION void gcnet_learn(const uint32_t *image, gcnet_memory *memory, const float *sample,
                                const gcnet_forecast *forecast)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const float kept = 1.0f - (2.0f / ((float)image[GCNET_AT_PATIENCE] + 2.0f));
    const uint32_t *noise = &image[image[GCNET_AT_PREDICTOR] + GCNET_ROW_NOISE];
    memory->periods = (kept * memory->periods) + 1.0f;
    memory->activity = (kept * memory->activity) + (forecast->activity + 1.0e-9f);
    for (uint32_t i = 0u; i < inputs; i++) {
        const float error = sample[i] - memory->latest[i];
        if (gcnet_magnitude(error) <= (gcnet_float(*noise) + forecast->doubt[i])) {
            memory->excess[i] = (kept * memory->excess[i]) + (error + 1.0e-20f); /* which cannot fade to a subnormal */
        }
        noise = &noise[GCNET_ROW_WORDS];
    }
}

/* Leaves the prediction standing for one more period, with more doubt. It is corrected by the fraction of that doubt
 * which the last samples have shown to be a real error, as far as they stand out from the noise. */
GCNET_FUNCTION void gcnet_bridge(const uint32_t *image, gcnet_memory *memory, const gcnet_forecast *forecast)
{
    const uint32_t *row = &image[image[GCNET_AT_PREDICTOR]];
    const int settled = forecast->activity < GCNET_UNKNOWN_EFFORT;
    memory->gap++;
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        const float curve = (float)memory->gap * gcnet_float(row[GCNET_ROW_CURVE]);
        const float possible = gcnet_factor((memory->periods * gcnet_float(row[GCNET_ROW_DRIFT])) +
                                            (memory->activity * gcnet_float(row[GCNET_ROW_EFFORT])));
        const float noise = gcnet_float(row[GCNET_ROW_NOISE]) + gcnet_rounding(memory->latest[i]);
        memory->moved[i] += forecast->change[i];
        if (settled && (possible > (1.0e-3f * noise))) {
            const float shrunk = possible + (noise * (noise / possible));
            const float fraction = gcnet_factor(gcnet_factor(memory->excess[i]) / shrunk);
            memory->moved[i] += gcnet_factor(fraction * forecast->doubt[i]);
        }
        memory->latest[i] = gcnet_narrow(memory->anchor[i]) + memory->moved[i];
        memory->doubt[i] += (forecast->doubt[i] + gcnet_magnitude(forecast->drive[i])) + curve;
        row = &row[GCNET_ROW_WORDS];
    }
}

/* Moves any rival on to the next sample, once this period's command has been sent. A step that rejects its sample has
 * time for that, and one that accepts a jump has not. */
GCNET_APART void gcnet_follow_rival(const uint32_t *image, gcnet_memory *memory)
{
    gcnet_forecast forecast;
    const int known = (memory->doubted > 0u) && gcnet_predicts(image) &&
                      gcnet_predict(image, memory, memory->rival, &forecast);
    for (uint32_t i = 0u; known && (i < image[GCNET_AT_INPUTS]); i++) {
        memory->rival[i] += forecast.change[i];
    }
}

/* Notes a sample that does not fit. Returns 1 if it completes a lasting jump. */
GCNET_FUNCTION int gcnet_doubt(const uint32_t *image, gcnet_memory *memory, const float *sample,
                               const gcnet_forecast *forecast)
{
    static const float none[GCNET_MAX_STATES] = {0};
    if (memory->doubted == 0u) {
        memory->agreeing = 1u;
    } else if (gcnet_misfit(image, sample, memory->rival, none, forecast) <= memory->level) {
        memory->agreeing++;
    } else {
        const float widest = (memory->doubted > image[GCNET_AT_PATIENCE]) ? GCNET_WIDEST : GCNET_WIDE;
        memory->agreeing = 1u;
        memory->level *= (memory->level < widest) ? 2.0f : 1.0f;
    }
    memory->doubted++;
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        memory->rival[i] = sample[i];
    }
    return memory->agreeing >= ((memory->trust == GCNET_CONFIRMED) ? GCNET_JUMP_SAMPLES : 2u);
}

/* Takes this period's sample, which is NULL if it was not finite. With any status but GCNET_OK it is not to be flown,
 * and the prediction stands in for it if `gap` is above zero. */
GCNET_APART int gcnet_judge(const uint32_t *image, gcnet_memory *memory, const double *state, gcnet_counters *counters)
{
    gcnet_forecast forecast;
    float sample[GCNET_MAX_STATES];
    const int known = gcnet_advance(image, memory, &forecast);
    int status = GCNET_NOT_FINITE;
    if (state != NULL) {
        const uint64_t signature = gcnet_take(image, state, sample);
        status = GCNET_OK;
        if (!known) {
            /* nothing to judge it by */
        } else if ((signature == memory->signature) && gcnet_has_moved(image, memory->latest, &forecast)) {
            status = GCNET_STALE;
        } else {
            const float misfit = gcnet_misfit(image, sample, memory->latest, memory->doubt, &forecast);
            if (misfit <= memory->level) {
                const float needed = (misfit > 0.5f) ? (2.0f * misfit) : 1.0f;
                const float narrower = 0.9f * memory->level;
                const float level = (needed > narrower) ? needed : narrower;
                memory->level = ((level > memory->level) && (level > GCNET_WIDE)) ? memory->level : level;
                if ((memory->gap == 0u) && (forecast.activity < GCNET_UNKNOWN_EFFORT)) {
                    gcnet_learn(image, memory, sample, &forecast);
                }
            } else if (memory->trust == GCNET_SUSPECT) {
                memory->trust = GCNET_NO_ANCHOR;
            } else if (gcnet_doubt(image, memory, sample, &forecast)) {
                counters->jumps++;
                gcnet_forget_approach(memory);
            } else {
                status = GCNET_IMPLAUSIBLE;
            }
        }
        memory->signature = signature;
    }
    if (status == GCNET_OK) {
        gcnet_accept(image, memory, state, sample);
    } else if (known) {
        gcnet_bridge(image, memory, &forecast);
    } else {
        gcnet_end_gap(memory);
    }
    return status;
}

/* The last sample that was accepted, carried forward to the latest step. */
GCNET_FUNCTION void gcnet_estimate(const uint32_t *image, const gcnet_memory *memory, double *state)
{
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        state[i] = gcnet_input(memory->anchor[i]) + (double)memory->moved[i];
    }
}

#endif
