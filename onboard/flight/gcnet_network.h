/* The network: from a state to a command. `work` holds 2 * width floats, where `width` is a multiple of 16 and no
 * layer is wider. Nothing here keeps state. */
#ifndef GCNET_NETWORK_H
#define GCNET_NETWORK_H

#include "gcnet_blocks.h"

/* As many running sums as stay in registers. */
#if GCNET_LANES > 1
#define GCNET_SUMS 8u
#else
#define GCNET_SUMS 24u
#endif

/* The floats of `work` for a network that may have a memory. */
#define GCNET_WORK(width) (((2u * (uint32_t)(width)) > GCNET_REGISTERS) ? (2u * (uint32_t)(width)) : GCNET_REGISTERS)

typedef struct {
    const uint32_t *weights; /* the row of biases, then a row for each input */
    const float *x;
    float *y;
    uint32_t inputs;
    uint32_t outputs;
} gcnet_layer;

/* Computes `sums` lanes of outputs at a time, from output `first` for as long as they fit before `last`, and returns
 * the next. Every output is its bias plus its products in the order of the inputs, however they are grouped. */
GCNET_INLINE uint32_t gcnet_groups(const gcnet_layer *layer, uint32_t first, uint32_t last, uint32_t sums)
{
    const uint32_t lanes = (uint32_t)GCNET_LANES;
    const uint32_t stride = layer->outputs;
    uint32_t next = first;
    while ((last - next) >= (sums * lanes)) {
        const uint32_t *row = &layer->weights[next];
        const float *x = layer->x;
        const float *const end = &x[layer->inputs];
        gcnet_reals *y = (gcnet_reals *)&layer->y[next];
        gcnet_reals sum[GCNET_SUMS];
        GCNET_UNROLL_FULLY
        for (uint32_t k = 0u; k < sums; k++) {
            sum[k] = gcnet_load(&row[k * lanes]);
        }
        do {
            const float input = *x;
            x++;
            row = &row[stride];
#if GCNET_PAIRS
            GCNET_UNROLL_FULLY
            for (uint32_t k = 0u; k < sums; k += 2u) {
                union { double both; float each[2]; } pair;
                pair.both = *(const gcnet_two_reals *)&row[k];
                sum[k] += pair.each[0] * input;
                sum[k + 1u] += pair.each[1] * input;
            }
#else
            GCNET_UNROLL_FULLY
            for (uint32_t k = 0u; k < sums; k++) {
                sum[k] += gcnet_load(&row[k * lanes]) * input;
            }
#endif
        } while (x != end);
        GCNET_UNROLL_FULLY
        for (uint32_t k = 0u; k < sums; k++) {
            y[k] = sum[k];
        }
        next += sums * lanes;
    }
    return next;
}

/* The same for outputs that do not fill the lanes, `sums` (at most 4) at a time. */
GCNET_INLINE uint32_t gcnet_singles(const gcnet_layer *layer, uint32_t first, uint32_t sums)
{
    uint32_t next = first;
    while ((layer->outputs - next) >= sums) {
        const uint32_t *row = &layer->weights[next];
        float sum[4];
        GCNET_UNROLL_FULLY
        for (uint32_t k = 0u; k < sums; k++) {
            sum[k] = gcnet_float(row[k]);
        }
        for (uint32_t i = 0u; i < layer->inputs; i++) {
            row = &row[layer->outputs];
            GCNET_UNROLL_FULLY
            for (uint32_t k = 0u; k < sums; k++) {
                sum[k] += gcnet_float(row[k]) * layer->x[i];
            }
        }
        GCNET_UNROLL_FULLY
        for (uint32_t k = 0u; k < sums; k++) {
            layer->y[next + k] = sum[k];
        }
        next += sums;
    }
    return next;
}

GCNET_APART void gcnet_dense(const gcnet_layer *layer)
{
    const uint32_t outputs = layer->outputs;
#if GCNET_LANES > 1
    uint32_t next = gcnet_groups(layer, 0u, outputs, GCNET_SUMS);
    next = gcnet_groups(layer, next, outputs, 4u);
    next = gcnet_groups(layer, next, outputs, 2u);
    next = gcnet_groups(layer, next, outputs, 1u);
    next = gcnet_singles(layer, next, 4u);
#else
    const uint32_t rest = ((outputs % GCNET_SUMS) == 0u) ? 0u : (outputs % 48u); /* as most widths are in 16s */
    uint32_t next = gcnet_groups(layer, 0u, outputs - rest, GCNET_SUMS);
    next = gcnet_groups(layer, next, outputs, 16u);
    next = gcnet_groups(layer, next, outputs, 4u);
#endif
    (void)gcnet_singles(layer, next, 1u);
}

/* Works out again an output whose weight is flipped, or tests that the outputs add up to what the sums of the rows of
 * weights give. The layer begins `at` that place in the image. */
GCNET_APART void gcnet_check_layer(const gcnet_layer *layer, uint32_t at, gcnet_guard *guard)
{
    const uint32_t flipped = guard->flipped - at;
    const uint32_t inputs = layer->inputs;
    const uint32_t outputs = layer->outputs;
    if ((flipped / outputs) <= inputs) {
        uint32_t place = flipped % outputs;
        float *const y = &layer->y[place];
        for (uint32_t i = 0u; i <= inputs; i++) {
            const float weight = gcnet_float((place == flipped) ? guard->whole : layer->weights[place]);
            *y = (i > 0u) ? (*y + (weight * layer->x[i - 1u])) : weight;
            place += outputs;
        }
    }
    if ((inputs + 1u) < guard->left) {
        const uint32_t *sum = &guard->sums[2];
        const float *next = layer->x;
        float gap = gcnet_float(guard->sums[1]);
        float size = 1.0f;
        do {
            gap += gcnet_float(*sum) * *next;
            size += gcnet_magnitude(*next);
            sum++;
            next++;
        } while (next != &layer->x[inputs]);
        next = layer->y;
        do {
            gap -= *next;
            next++;
        } while (next != &layer->y[outputs]);
        guard->doubted |= (gcnet_bits(gap) & GCNET_MAGNITUDE) > gcnet_bits(size * gcnet_float(guard->sums[0]));
        guard->sums = sum;
        guard->left -= inputs + 2u;
    } else {
        guard->left = 0u;
    }
}

/* Runs the layers on the first `features` floats of `work`, and returns where the last one's values are. */
GCNET_FUNCTION float *gcnet_layers(const uint32_t *image, gcnet_guard *guard, uint32_t features, float *work,
                                   uint32_t width, uint32_t least)
{
    const uint32_t count = image[GCNET_AT_LAYERS];
    float *values = work;
    uint32_t at = image[GCNET_AT_WEIGHTS];
    gcnet_layer layer;
    layer.inputs = features;
#ifdef __clang_analyzer__ /* which cannot know that gcnet_check_sizes has matched each layer with what reads it */
    (void)__builtin_memset(&work[width], 0, sizeof(float) * width);
#endif
    uint32_t i = 0u;
    do {
        const uint32_t entry = image[GCNET_AT_LAYER_TABLE + i];
        layer.weights = (guard != NULL) ? &guard->image[at] : &image[at];
        layer.x = values;
        values = &work[((i + 1u) & 1u) * width];
        layer.y = values;
        layer.outputs = entry & 0xFFFFu;
        gcnet_dense(&layer);
        if (guard != NULL) {
            gcnet_check_layer(&layer, at, guard);
        }
        gcnet_activation(entry >> 16, values, layer.outputs, ((i + 1u) < count) ? GCNET_LEAST_FACTOR : least);
        at += (layer.inputs + 1u) * layer.outputs;
        layer.inputs = layer.outputs;
        i++;
    } while (i < count);
    return values;
}

/* Finds the track's cubic at a time to go. Returns its first knot, and sets the weights of that knot's value and
 * slope and of the next one's. */
GCNET_FUNCTION const uint32_t *gcnet_knot(const uint32_t *image, double to_go, double *weights)
{
    const uint32_t words = 4u * (1u + image[GCNET_AT_TRACKED]);
    const uint32_t *knots = &image[image[GCNET_AT_TRACK]];
    uint64_t time = gcnet_double_bits(to_go); /* times that are not negative are in the order of their bits */
    uint32_t first = 0u;
    uint32_t last = image[GCNET_AT_KNOTS] - 1u;
    const uint64_t longest = gcnet_double_bits(gcnet_double(&knots[last * words]));
    if (time > longest) {
        time = ((time >> 63) != 0u) ? 0u : longest;
    }
    while ((last - first) > 1u) {
        const uint32_t middle = (first + last) / 2u;
        if (gcnet_double_bits(gcnet_double(&knots[middle * words])) <= time) {
            first = middle;
        } else {
            last = middle;
        }
    }
    const uint32_t *knot = &knots[first * words];
    const uint32_t halves[2] = {(uint32_t)time, (uint32_t)(time >> 32)};
    const double since = gcnet_double(halves) - gcnet_double(knot);
    const double part = since * gcnet_double(&knot[2]);
    const double rest = 1.0 - part;
    weights[2] = (part * part) * (1.0 + (rest + rest));
    weights[0] = 1.0 - weights[2];
    weights[1] = since * (rest * rest);
    weights[3] = -(since * (part * rest));
    return knot;
}

/* Takes the track away from a state. */
GCNET_APART void gcnet_follow_track(const uint32_t *image, const double *state, double *relative)
{
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const uint32_t tracked = image[GCNET_AT_TRACKED];
    double weights[4];
    const uint32_t *pair = gcnet_knot(image, gcnet_input(state[inputs - 1u]), weights);
    for (uint32_t i = 0u; i < inputs; i++) {
        relative[i] = gcnet_input(state[i]);
        pair = (i < tracked) ? &pair[4] : pair;
        for (uint32_t k = 0u; (i < tracked) && (k < 4u); k++) {
            relative[i] -= weights[k] * gcnet_double(&pair[((k / 2u) * 4u * (1u + tracked)) + (2u * (k % 2u))]);
        }
    }
}

/* Sets the scaled offsets from the site, which a divert has moved by `shift` metres unless that is NULL. This is the
 * only double arithmetic of a network: float32 would resolve no better than 16 km at 1.3 AU. */
GCNET_APART int gcnet_offsets(const uint32_t *image, const double *state, const float *shift, gcnet_context *given)
{
    const uint32_t *const scaling = &image[image[GCNET_AT_SCALING]];
    const uint32_t *const end = &image[image[GCNET_AT_FEATURES]];
    const double *input = state;
    double relative[GCNET_MAX_STATES];
    float *offset = given->offsets;
    uint32_t largest = 0u;
    if (image[GCNET_AT_TRACKED] > 0u) {
        gcnet_follow_track(image, state, relative);
        input = relative;
    }
    for (const uint32_t *pair = scaling; pair != end; pair = &pair[4]) {
        *offset = gcnet_narrow((gcnet_input(*input) - gcnet_double(pair)) * gcnet_double(&pair[2]));
        offset++;
        input++;
    }
    for (uint32_t i = 0u; i < 3u; i++) {
        given->site[i] = 0.0f;
        if (shift != NULL) {
            given->site[i] = gcnet_factor(shift[i] * gcnet_narrow(gcnet_double(&scaling[(4u * i) + 2u])));
            given->offsets[i] = gcnet_factor(given->offsets[i] - given->site[i]);
        }
    }
    while (offset != given->offsets) {
        offset--;
        largest = ((gcnet_bits(*offset) << 1) > largest) ? (gcnet_bits(*offset) << 1) : largest;
    }
    const int finite = (largest >> 1) < image[GCNET_AT_LIMIT];
#if GCNET_ORBITS
    const uint32_t *const goal = gcnet_part(image, GCNET_PART_ORBIT);
    if (finite && (goal != NULL)) {
        gcnet_osculate(goal, given->offsets, image[GCNET_AT_INPUTS], &given->orbit);
    }
#endif
    return finite ? GCNET_OK : GCNET_NOT_FINITE;
}

GCNET_FUNCTION void gcnet_load_command(const uint32_t *image, uint32_t at, float *command)
{
    for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
        command[i] = gcnet_float(image[at + i]);
    }
}

/* The float32 kernel: from scaled offsets to a command, by the same instructions for every valid input. With any
 * status but GCNET_OK the command is unfinished. */
GCNET_FUNCTION int gcnet_kernel(const uint32_t *image, const gcnet_context *given, float *command, float *work,
                                uint32_t width)
{
    const uint32_t count = image[GCNET_AT_LAYER_TABLE + image[GCNET_AT_LAYERS] - 1u] & 0xFFFFu;
    const uint32_t features = gcnet_features(image, given, work);
    int status = GCNET_NOT_FINITE;
    if (features > 0u) {
        const float *outputs =
        gcnet_layers(image, given->guard, features, work, width, GCNET_LEAST_FACTOR);
        uint32_t within = GCNET_SIGN;
        for (uint32_t i = 0u; i < count; i++) {
            within &= (gcnet_bits(outputs[i]) & GCNET_MAGNITUDE) - GCNET_LARGEST_OUTPUT;
        }
        status = (within != 0u) ? gcnet_head(image, given, outputs, command) : GCNET_CORRUPT;
    }
    return status;
}

/* A guidance network whose image is known to be sound. `previous` is the last command, or NULL for a flight's first,
 * and `rows` are those of any memory. With any status but GCNET_OK the command is the last one, or idle where there is none. */
GCNET_FUNCTION int gcnet_evaluate(const uint32_t *image, const double *state, const float *previous, const float *rows,
                                  float *command, float *work, uint32_t width)
{
    float last[GCNET_MAX_COMMANDS];
    uint32_t any = 0u;
    uint32_t within = GCNET_SIGN;
    gcnet_context given;
    given.previous = last;
    given.guard = NULL;
    given.rows = rows;
    int status = gcnet_offsets(image, state, NULL, &given);
    for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
        last[i] = (previous != NULL) ? previous[i] : 0.0f;
        any |= gcnet_bits(last[i]) & GCNET_MAGNITUDE;
        within &= (gcnet_bits(last[i]) & GCNET_MAGNITUDE) - GCNET_LARGEST_OUTPUT;
    }
    if (within == 0u) {
        status = GCNET_NOT_FINITE;
    }
    if (status == GCNET_OK) {
        status = gcnet_kernel(image, &given, command, work, width);
    }
    if (status != GCNET_OK) {
        gcnet_load_command(image, image[GCNET_AT_IDLE], command);
        for (uint32_t i = 0u; (any != 0u) && (within != 0u) && (i < image[GCNET_AT_OUTPUTS]); i++) {
            command[i] = last[i];
        }
    }
    return status;
}

/* Shows a state to any memory, with no check of the sample. Returns 0 if that has had to begin again. */
GCNET_FUNCTION int gcnet_recollect(const uint32_t *image, const double *state, const float *acted, float *rows,
                                   float *work)
{
    const uint32_t *const observer = gcnet_part(image, GCNET_PART_MEMORY);
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        work[i] = gcnet_narrow(state[i]);
    }
    return (observer == NULL) || gcnet_observe(image, observer, acted, rows, work, image[GCNET_AT_LIMIT]);
}

/* One period of the bare network. `carried` holds the last command or, with a memory, the last few and then its rows.
 * `work` has GCNET_WORK floats. */
GCNET_FUNCTION int gcnet_carry(const uint32_t *image, const double *state, float *carried, float *command, float *work,
                               uint32_t width)
{
    const uint32_t *const observer = gcnet_part(image, GCNET_PART_MEMORY);
    const uint32_t commands = image[GCNET_AT_OUTPUTS];
    const uint32_t older = (observer != NULL) ? (commands * observer[GCNET_OBSERVER_DELAY]) : 0u;
    float *const rows = &carried[older + commands];
    const int finite = gcnet_recollect(image, state, &carried[older], rows, work);
    const int status = gcnet_evaluate(image, state, carried, rows, command, work, width);
    for (uint32_t i = older; i > 0u; i--) {
        carried[(i - 1u) + commands] = carried[i - 1u];
    }
    for (uint32_t i = 0u; i < commands; i++) {
        carried[i] = command[i];
    }
    return finite ? status : GCNET_NOT_FINITE;
}

/* Whether NAME_eval may run. Its sizes and its idle command come from the code, since the image may be damaged. */
GCNET_FUNCTION int gcnet_admit(const uint32_t *image, uint32_t vital, const double *state, float *command,
                               const float *idle, uint32_t commands)
{
    int status = GCNET_MISUSE;
    if ((state != NULL) && (command != NULL)) {
        status = (gcnet_sum(image, vital) == 0u) ? GCNET_OK : GCNET_CORRUPT;
    }
    for (uint32_t i = 0u; (status != GCNET_OK) && (command != NULL) && (i < commands); i++) {
        command[i] = idle[i];
    }
    return status;
}

/* A plain multilayer perceptron, in float32 throughout. With any status but GCNET_OK the outputs are zero. */
GCNET_FUNCTION int gcnet_perceptron(const uint32_t *image, const float *input, float *output, float *work,
                                    uint32_t width)
{
    const uint32_t *scaling = &image[image[GCNET_AT_SCALING]];
    int status = GCNET_OK;
    for (uint32_t i = 0u; i < image[GCNET_AT_INPUTS]; i++) {
        const float offset = gcnet_flush(input[i], GCNET_POWER_OF_TWO(-100)) - gcnet_float(scaling[2u * i]);
        work[i] = gcnet_flush(offset * gcnet_float(scaling[(2u * i) + 1u]), GCNET_LEAST_FACTOR);
        if ((gcnet_bits(work[i]) & GCNET_MAGNITUDE) >= image[GCNET_AT_LIMIT]) {
            status = GCNET_NOT_FINITE;
        }
    }
    const float *y = work;
    if (status == GCNET_OK) {
        y = gcnet_layers(image, NULL, image[GCNET_AT_INPUTS], work, width, GCNET_LEAST_RESULT);
    }
    for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
        output[i] = (status == GCNET_OK) ? y[i] : 0.0f;
    }
    return status;
}

#endif
