/* The network: from a state to a command. `work` holds 2 * width floats, where `width` is a multiple of 16 and no
 * layer is wider. Nothing here keeps state. */
#ifndef GCNET_NETWORK_H
#define GCNET_NETWORK_H

#include "gcnet_activations.h"
#include "gcnet_layout.h"

/* As many running sums as stay in registers. */
#if GCNET_LANES > 1
#define GCNET_SUMS 8u
#else
#define GCNET_SUMS 16u
#endif

typedef struct {
    const uint32_t *weights; /* the row of biases, then a row for each input */
    const float *x;
    float *y;
    uint32_t inputs;
    uint32_t outputs;
} gcnet_layer;

/* Computes `sums` lanes of outputs at a time, from output `first` for as long as they fit, and returns the next.
 * Every output is its bias plus its products in the order of the inputs, however they are grouped. */
GCNET_INLINE uint32_t gcnet_blocks(const gcnet_layer *layer, uint32_t first, uint32_t sums)
{
    const uint32_t lanes = (uint32_t)GCNET_LANES;
    const uint32_t stride = layer->outputs;
    uint32_t next = first;
    while ((stride - next) >= (sums * lanes)) {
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
            GCNET_UNROLL_FULLY
            for (uint32_t k = 0u; k < sums; k++) {
                sum[k] += gcnet_load(&row[k * lanes]) * input;
            }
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
    uint32_t next = gcnet_blocks(layer, 0u, GCNET_SUMS);
    next = gcnet_blocks(layer, next, 4u);
#if GCNET_LANES > 1
    next = gcnet_blocks(layer, next, 2u);
    next = gcnet_blocks(layer, next, 1u);
    next = gcnet_singles(layer, next, 4u);
#endif
    (void)gcnet_singles(layer, next, 1u);
}

/* Runs the layers on the first `features` floats of `work`, and returns where the last one's values are. */
GCNET_FUNCTION float *gcnet_layers(const uint32_t *image, uint32_t features, float *work,
                                   uint32_t width, uint32_t least)
{
    const uint32_t count = image[GCNET_AT_LAYERS];
    float *values = work;
    uint32_t at = GCNET_HEADER_WORDS;
    gcnet_layer layer;
    layer.inputs = features;
    for (uint32_t i = 0u; i < count; i++) {
        const uint32_t entry = image[GCNET_AT_LAYER_TABLE + i];
        layer.weights = &image[at];
        layer.x = values;
        values = &work[((i + 1u) & 1u) * width];
        layer.y = values;
        layer.outputs = entry & 0xFFFFu;
        gcnet_dense(&layer);
        gcnet_activation(entry >> 16, values, layer.outputs, ((i + 1u) < count) ? GCNET_LEAST_FACTOR : least);
        at += (layer.inputs + 1u) * layer.outputs;
        layer.inputs = layer.outputs;
    }
    return values;
}

GCNET_FUNCTION float gcnet_dot(const float *a, const float *b)
{
    return ((a[0] * b[0]) + (a[1] * b[1])) + (a[2] * b[2]);
}

/* The only double arithmetic of a network: float32 would resolve no better than 16 km at 1.3 AU.
 * `offsets` has room for GCNET_MAX_STATES. */
GCNET_FUNCTION int gcnet_offsets(const uint32_t *image, const double *state, float *offsets)
{
    const uint32_t *scaling = &image[image[GCNET_AT_SCALING]];
    int status = GCNET_OK;
    for (uint32_t i = 0u; i < GCNET_MAX_STATES; i++) {
        offsets[i] = 0.0f;
        if (i < image[GCNET_AT_INPUTS]) {
            const double offset = state[i] - gcnet_double(&scaling[4u * i]);
            offsets[i] = gcnet_narrow(offset * gcnet_double(&scaling[(4u * i) + 2u]));
        }
        if ((gcnet_bits(offsets[i]) & GCNET_MAGNITUDE) >= image[GCNET_AT_LIMIT]) {
            status = GCNET_NOT_FINITE;
        }
    }
    return status;
}

/* r / s^2, v / s and s, with s^4 = zoom4 + |r|^2 + |v|^4: they keep the feedback sharp as the target nears. */
GCNET_FUNCTION void gcnet_zoom(const float *offsets, float zoom4, float *features)
{
    const float speed2 = gcnet_flush(gcnet_dot(&offsets[3], &offsets[3]), GCNET_POWER_OF_TWO(-62));
    const float size2 = gcnet_root((zoom4 + gcnet_dot(offsets, offsets)) + (speed2 * speed2));
    const float size = gcnet_root(size2);
    for (uint32_t i = 0u; i < 3u; i++) {
        features[i] = gcnet_flush(offsets[i] / size2, GCNET_LEAST_FACTOR);
        features[i + 3u] = gcnet_flush(offsets[i + 3u] / size, GCNET_LEAST_FACTOR);
    }
    features[6] = size;
}

/* Engine off, pointing along +x. */
GCNET_FUNCTION void gcnet_idle(float *command, uint32_t commands)
{
    command[0] = 1.0f;
    for (uint32_t i = 1u; i < commands; i++) {
        command[i] = 0.0f;
    }
}

/* The float32 kernel: from scaled offsets to a command, by the same instructions for every valid input. */
GCNET_FUNCTION int gcnet_kernel(const uint32_t *image, const float *offsets, float *command, float *work,
                                uint32_t width)
{
    const uint32_t outputs = image[GCNET_AT_LAYER_TABLE + image[GCNET_AT_LAYERS] - 1u] & 0xFFFFu;
    uint32_t features = image[GCNET_AT_INPUTS];
    int status = GCNET_OK;
    for (uint32_t i = 0u; i < features; i++) {
        work[i] = offsets[i];
    }
    if (image[GCNET_AT_ZOOM] != 0u) {
        gcnet_zoom(offsets, gcnet_float(image[GCNET_AT_ZOOM]), &work[features]);
        features += GCNET_ZOOM_FEATURES;
    }
    float *y = gcnet_layers(image, features, work, width, GCNET_LEAST_FACTOR);
    const float length2 = gcnet_dot(y, y);
    if (gcnet_bits(length2) == 0u) {
        gcnet_idle(command, image[GCNET_AT_OUTPUTS]);
        status = GCNET_ZERO_DIRECTION;
    } else {
        const float length = gcnet_root(length2);
        for (uint32_t i = 0u; i < 3u; i++) {
            command[i] = y[i] / length;
        }
        if (outputs > 3u) {
            y[0] = y[3];
            y[1] = y[outputs - 1u];
            gcnet_activation(GCNET_SIGMOID, y, 2u, GCNET_LEAST_FACTOR);
            command[3] = y[0] * (1.0f - (gcnet_float(image[GCNET_AT_TRIM]) * y[1])); /* no fifth output: no trim */
        }
    }
    return status;
}

/* A guidance network. With any status but GCNET_OK the command is idle. */
GCNET_FUNCTION int gcnet_evaluate(const uint32_t *image, const double *state, float *command, float *work,
                                  uint32_t width)
{
    float offsets[GCNET_MAX_STATES];
    int status = gcnet_offsets(image, state, offsets);
    if (status == GCNET_OK) {
        status = gcnet_kernel(image, offsets, command, work, width);
    } else {
        gcnet_idle(command, image[GCNET_AT_OUTPUTS]);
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
        y = gcnet_layers(image, image[GCNET_AT_INPUTS], work, width, GCNET_LEAST_RESULT);
    }
    for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
        output[i] = (status == GCNET_OK) ? y[i] : 0.0f;
    }
    return status;
}

#endif
