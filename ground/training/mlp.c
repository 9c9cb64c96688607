/* A multilayer perceptron on many states at once, forwards and backwards, for training and refinement.
 *
 * This is ground code, built for the host's vector unit with fused multiply-add; what flies is in onboard/.
 * Compile with -DREAL=float or -DREAL=double. Values are stored one state a row, padded to whole vectors, so that
 * one matrix product serves the forward pass, the backward pass and the weights' gradient.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
enum { VECTOR_BYTES = 64, ROWS = 8 };
#elif defined(__AVX__)
enum { VECTOR_BYTES = 32, ROWS = 4 };
#else
enum { VECTOR_BYTES = 16, ROWS = 4 };
#endif
enum { LANES = VECTOR_BYTES / sizeof(REAL), TILE = 64, GROUP = 16, MOST_FEATURES = 16 };
enum { LINEAR, SOFTPLUS, TANH, SIGMOID, RELU, SINE, LEAKY_RELU, RAMP, ELU, SOFTSIGN, SWISH, HARDSWISH, MISH, GELU,
       GELU_TANH };

typedef REAL Vector __attribute__((vector_size(VECTOR_BYTES)));

typedef struct {
    int inputs, outputs, padded_inputs, padded_outputs, activation;
    REAL *weight, *transposed, *bias, *weight_gradient, *bias_gradient;
    REAL *input, *value, *slope, *delta; /* input is the value of the layer before */
} Layer;

typedef struct {
    int depth;
    REAL *input_delta;
    const char *wanted; /* the caller's next rows, of which each layer fetches so many bytes into the cache */
    int wanted_bytes;
    Layer layer[];
} Perceptron;

static int padded(int count) { return (count + 15) / 16 * 16; }
static int least(int a, int b) { return a < b ? a : b; }

/* Lay a perceptron out in `memory` (zeroed, aligned to 64 bytes), with room to remember `capacity` states,
 * and to sum the gradients of so many `groups` apart.
 * Returns the bytes needed; with a null `memory` it does nothing else. */
size_t lay_out(char *memory, int depth, const int *sizes, const int *activations, int capacity, int groups) {
    size_t used = (sizeof(Perceptron) + depth * sizeof(Layer) + 63) / 64 * 64;
    const size_t states = (size_t)(capacity + TILE - 1) / TILE * TILE;
#define TAKE(count) (used += (count) * sizeof(REAL), memory ? (REAL *)(memory + used) - (count) : NULL)
    REAL *input_delta = TAKE((size_t)TILE * padded(sizes[0]));
    REAL *input = TAKE(states * padded(sizes[0]));
    for (int l = 0; l < depth; l++) {
        const size_t in = padded(sizes[l]), out = padded(sizes[l + 1]);
        Layer layer = {.inputs = sizes[l], .outputs = sizes[l + 1], .padded_inputs = in, .padded_outputs = out,
                       .activation = activations[l], .input = input};
        layer.weight = TAKE(in * out);
        layer.transposed = TAKE(in * out);
        layer.bias = TAKE(out);
        layer.weight_gradient = TAKE(groups * in * out);
        layer.bias_gradient = TAKE(groups * out);
        layer.value = input = TAKE(states * out);
        layer.slope = TAKE(states * out);
        layer.delta = TAKE(TILE * out);
        if (memory) ((Perceptron *)memory)->layer[l] = layer;
    }
    if (memory) {
        ((Perceptron *)memory)->depth = depth;
        ((Perceptron *)memory)->input_delta = input_delta;
    }
    return used;
}

/* `flat` holds each layer as a matrix of one output a row, with the bias as its last column. */
void load(Perceptron *net, const REAL *flat) {
    for (Layer *layer = net->layer; layer < net->layer + net->depth; layer++) {
        for (int o = 0; o < layer->outputs; o++, flat += layer->inputs + 1) {
            memcpy(layer->weight + o * layer->padded_inputs, flat, layer->inputs * sizeof(REAL));
            for (int i = 0; i < layer->inputs; i++) layer->transposed[i * layer->padded_outputs + o] = flat[i];
            layer->bias[o] = flat[layer->inputs];
        }
    }
}

/* c = start + a b, where a(row, k) = a[row * row_step + k * k_step], and b and c have `width` columns.
 * `start` advances by `start_step` a row, and may be null. So may `soon`, which has the shape of c and is fetched
 * into the cache meanwhile. */
typedef struct {
    const REAL *a, *b, *start, *soon;
    REAL *c;
    int rows, depth, width, row_step, k_step, start_step;
} Product;

static inline __attribute__((always_inline)) void multiply_block(const Product *p, int row, int column, int vectors) {
    Vector sum[ROWS][3];
    for (int r = 0; r < ROWS; r++)
        for (int v = 0; v < vectors; v++)
            sum[r][v] = p->start ? ((const Vector *)(p->start + (row + r) * p->start_step + column))[v] : (Vector){0};
    for (int r = 0; p->soon && r < ROWS; r++)
        for (int v = 0; v < vectors; v++) __builtin_prefetch(p->soon + (row + r) * p->width + column + v * LANES, 0, 2);
    const REAL *a = p->a + row * p->row_step, *b = p->b + column;
    for (int k = 0; k < p->depth; k++, a += p->k_step, b += p->width)
        for (int r = 0; r < ROWS; r++)
            for (int v = 0; v < vectors; v++) sum[r][v] += a[r * p->row_step] * ((const Vector *)b)[v];
    for (int r = 0; r < ROWS; r++)
        for (int v = 0; v < vectors; v++) ((Vector *)(p->c + (row + r) * p->width + column))[v] = sum[r][v];
}

static __attribute__((noinline)) void multiply(Product p) {
    for (int column = 0; column < p.width;) {
        const int left = (p.width - column) / LANES, vectors = left == 4 ? 2 : least(left, 3);
        for (int row = 0; row < p.rows; row += ROWS) {
            if (vectors == 3) multiply_block(&p, row, column, 3);
            else if (vectors == 2) multiply_block(&p, row, column, 2);
            else multiply_block(&p, row, column, 1);
        }
        column += vectors * LANES;
    }
}

/* exp(-|x|) and log(1 + x) for x in [0, 1]. In single precision they are polynomials that the compiler vectorises. */
static inline REAL decay(REAL x) {
    if (sizeof(REAL) == sizeof(double)) return exp(-fabs(x));
    const float y = fabsf(x) < 40.0f ? -fabsf(x) : -40.0f, shifted = y * 1.44269504f + 12582912.0f;
    const float whole = shifted - 12582912.0f, r = y - whole * 0.693359375f + whole * 2.12194440e-4f;
    const float tail = 1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720 + r * (1.0f / 5040)));
    union { float number; uint32_t bits; } power = {shifted};
    power.bits = (power.bits + 127) << 23;
    return power.number * (1.0f + r * (1.0f + r * (0.5f + r * (1.0f / 6 + r * tail))));
}

static inline REAL log_one_plus(REAL x) {
    if (sizeof(REAL) == sizeof(double)) return log1p(x);
    const float z = x / (2.0f + x), w = z * z, tail = 2.0f / 9 + w * (2.0f / 11 + w * (2.0f / 13 + w * (2.0f / 15)));
    return z * (2.0f + w * (2.0f / 3 + w * (2.0f / 5 + w * (2.0f / 7 + w * tail))));
}

static inline REAL logistic(REAL x) {
    const REAL e = decay(x);
    return (x > 0 ? 1 : e) / (1 + e);
}

static inline REAL softplus(REAL x) { return (x < 0 ? 0 : x) + log_one_plus(decay(x)); }
static inline REAL ramp(REAL x) { return x < 0 ? 0 : x > 1 ? 1 : x; }
static inline REAL mish_gate(REAL x) { return 2 * logistic(2 * softplus(x)) - 1; }
static inline REAL gelu_gate(REAL x) { return erfc(-0.7071067811865476 * x) / 2; }
static inline REAL cubic_gate(REAL x) { return logistic(1.5957691216057308 * x * (1 + 0.044715 * x * x)); }
static inline REAL cubic_gate_slope(REAL x) {
    return cubic_gate(x) * cubic_gate(-x) * 1.5957691216057308 * (1 + 3 * 0.044715 * x * x);
}

static inline __attribute__((always_inline)) void activate(int activation, int count, REAL *restrict value,
                                                           REAL *restrict slope, int keep_slope) {
#define APPLY(function, derivative)                                                                                    \
    for (int i = 0; i < count; i++) {                                                                                  \
        const REAL x = value[i], y = (function);                                                                       \
        value[i] = y;                                                                                                  \
        if (keep_slope) slope[i] = (derivative);                                                                       \
    }                                                                                                                  \
    break
    switch (activation) {
    case SOFTPLUS: APPLY(softplus(x), logistic(x));
    case TANH: APPLY(2 * logistic(2 * x) - 1, 1 - y * y);
    case SIGMOID: APPLY(logistic(x), y * (1 - y));
    case RELU: APPLY(x < 0 ? 0 : x, x > 0);
    case SINE: APPLY(sin(x), cos(x));
    case LEAKY_RELU: APPLY(x < 0 ? (REAL)0.01 * x : x, x > 0 ? 1 : (REAL)0.01);
    case RAMP: APPLY(ramp(x), x > 0 && x < 1);
    case ELU: APPLY(x < 0 ? decay(x) - 1 : x, x < 0 ? y + 1 : 1);
    case SOFTSIGN: APPLY(x / (1 + fabs(x)), (1 - fabs(y)) * (1 - fabs(y)));
    case SWISH: APPLY(x * logistic(x), y + logistic(x) * (1 - y));
    case HARDSWISH: APPLY(x * ramp((x + 3) / 6), x < -3 ? 0 : x > 3 ? 1 : (2 * x + 3) / 6);
    case MISH: APPLY(x * mish_gate(x), mish_gate(x) + (x - y * mish_gate(x)) * logistic(x));
    case GELU: APPLY(x * gelu_gate(x), gelu_gate(x) + 0.3989422804014327 * x * decay(x * x / 2));
    case GELU_TANH: APPLY(x * cubic_gate(x), cubic_gate(x) + x * cubic_gate_slope(x));
    default: APPLY(x, 1);
    }
}

/* Memory is what a long flight waits for, so these slopes are worked out again from the values. */
static int slope_is_kept(int activation) { return activation != SOFTPLUS && activation != LINEAR; }

static void fetch_some(Perceptron *net) {
    for (int at = 0; at < net->wanted_bytes; at += 64) __builtin_prefetch(net->wanted + at, 0, 2);
    net->wanted += net->wanted_bytes;
}

static void want(Perceptron *net, const char *rows, int bytes, int groups) {
    net->wanted = rows;
    net->wanted_bytes = groups ? bytes / (__builtin_popcount(groups) * net->depth) : 0;
}

/* The states `ahead` of these will be next. */
static void forward_tile(Perceptron *net, size_t first, int count, int keep_slope, int ahead) {
    for (const Layer *layer = net->layer; layer < net->layer + net->depth; layer++) {
        const int width = layer->padded_outputs;
        REAL *value = layer->value + first * width;
        fetch_some(net);
        multiply((Product){.a = layer->input + first * layer->padded_inputs, .b = layer->transposed, .c = value,
                           .start = layer->bias, .rows = count, .depth = layer->inputs, .width = width,
                           .row_step = layer->padded_inputs, .k_step = 1, .soon = ahead ? value + ahead * width : NULL});
        if (keep_slope && slope_is_kept(layer->activation))
            activate(layer->activation, count * width, value, layer->slope + first * width, 1);
        else activate(layer->activation, count * width, value, NULL, 0);
    }
}

static void copy_rows(int rows, int columns, const REAL *from, int from_step, REAL *to, int to_step) {
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < columns; c++) to[r * to_step + c] = from[r * from_step + c];
}

/* Evaluate `count` rows of features, `step` apart, and remember what `backward` needs. */
void forward(Perceptron *net, int count, const REAL *features, int step, REAL *outputs) {
    const Layer *first = net->layer, *last = first + net->depth - 1;
    for (size_t at = 0; at < (size_t)count; at += TILE) {
        const int rows = least(TILE, count - at);
        copy_rows(rows, first->inputs, features + at * step, step, first->input + at * first->padded_inputs,
                  first->padded_inputs);
        forward_tile(net, at, rows, 1, 0);
        copy_rows(rows, last->outputs, last->value + at * last->padded_outputs, last->padded_outputs,
                  outputs + at * last->outputs, last->outputs);
    }
}

/* The gradient by the weights is added to that of `group`, unless this is negative. */
static void backward_layer(const Layer *layer, size_t first, int rows, REAL *input_delta, int group) {
    const int in = layer->padded_inputs, out = layer->padded_outputs;
    REAL *restrict delta = layer->delta;
    const REAL *restrict slope = layer->slope + first * out, *restrict value = layer->value + first * out;
    if (slope_is_kept(layer->activation))
        for (int i = 0; i < rows * out; i++) delta[i] *= slope[i];
    if (layer->activation == SOFTPLUS)
        for (int i = 0; i < rows * out; i++) delta[i] *= value[i] < (REAL)1e-7 ? value[i] : 1 - decay(value[i]);
    if (group >= 0) {
        REAL *bias_gradient = layer->bias_gradient + group * out, *gradient = layer->weight_gradient + group * in * out;
        for (int o = 0; o < out; o += LANES) {
            Vector sum = *(Vector *)(bias_gradient + o);
            for (int r = 0; r < rows; r++) sum += *(Vector *)(delta + r * out + o);
            *(Vector *)(bias_gradient + o) = sum;
        }
        multiply((Product){.a = delta, .b = layer->input + first * in, .c = gradient, .start = gradient,
                           .start_step = in, .rows = layer->outputs, .depth = rows, .width = in, .row_step = 1,
                           .k_step = out});
    }
    if (input_delta)
        multiply((Product){.a = delta, .b = layer->weight, .c = input_delta, .rows = rows, .depth = layer->outputs,
                           .width = in, .row_step = out, .k_step = 1,
                           .soon = first < TILE ? NULL : layer->input + (first - TILE) * in});
}

static void backward_tile(Perceptron *net, size_t at, int rows, double *to_features, size_t step, int group) {
    Layer *first = net->layer;
    for (const Layer *layer = first + net->depth - 1; layer > first; layer--) {
        fetch_some(net);
        backward_layer(layer, at, rows, layer[-1].delta, group);
    }
    fetch_some(net);
    backward_layer(first, at, rows, to_features ? net->input_delta : NULL, group);
    for (size_t i = 0; to_features && i < (size_t)first->inputs; i++)
        for (int r = 0; r < rows; r++) to_features[i * step + r] = net->input_delta[r * first->padded_inputs + i];
}

/* Hand over a group's gradient by the weights that has been summed so far, stored as for `load`, and clear it. */
void collect(Perceptron *net, int group, REAL *to_weights) {
    for (Layer *layer = net->layer; layer < net->layer + net->depth; layer++) {
        const size_t in = layer->padded_inputs, out = layer->padded_outputs;
        REAL *bias_gradient = layer->bias_gradient + group * out, *gradient = layer->weight_gradient + group * in * out;
        for (int o = 0; o < layer->outputs; o++, to_weights += layer->inputs + 1) {
            memcpy(to_weights, gradient + o * in, layer->inputs * sizeof(REAL));
            to_weights[layer->inputs] = bias_gradient[o];
        }
        memset(gradient, 0, sizeof(REAL) * in * out);
        memset(bias_gradient, 0, sizeof(REAL) * out);
    }
}

/* Carry `pull` (one row a state of the last `forward`) back to the features, stored one feature a row, and to the
 * weights, summed over the states. Either result may be null. */
void backward(Perceptron *net, int count, const REAL *pull, double *to_features, REAL *to_weights) {
    const Layer *last = net->layer + net->depth - 1;
    for (size_t at = 0; at < (size_t)count; at += TILE) {
        const int rows = least(TILE, count - at);
        copy_rows(rows, last->outputs, pull + at * last->outputs, last->outputs, last->delta, last->padded_outputs);
        backward_tile(net, at, rows, to_features ? to_features + at : NULL, count, to_weights ? 0 : -1);
    }
    if (to_weights) collect(net, 0, to_weights);
}

/* One period of some `flights`, stored one flight a column, and remembered as number `slot`. They go in groups, and
 * only those that have their bit in `groups` set. The features of a flight that has diverged are taken as zero, since
 * one NaN would spoil the gradient of all. A long flight outgrows the caches, so the `next` rows are fetched. */
void forward_period(Perceptron *net, int slot, int flights, int groups, const double *features, double *outputs,
                    const char *next, int next_bytes) {
    want(net, next, next_bytes, groups);
    const Layer *first = net->layer, *last = first + net->depth - 1;
    const int in = first->padded_inputs, out = last->padded_outputs;
    for (int column = 0; groups; groups >>= 1, column += GROUP) {
        if (!(groups & 1)) continue;
        const size_t at = (size_t)slot * flights + column;
        REAL *restrict input = first->input + at * in, sane[GROUP];
        for (int i = 0; i < first->inputs; i++) {
            const double *feature = features + i * flights + column;
#pragma GCC unroll 1 /* or it would not be vectorised */
            for (int r = 0; r < GROUP; r++) sane[r] = fabs(feature[r]) < 1e6 ? feature[r] : 0;
            for (int r = 0; r < GROUP; r++) input[r * in + i] = sane[r];
        }
        forward_tile(net, at, GROUP, 1, slot ? flights : 0);
        for (int o = 0; o < last->outputs; o++)
            for (int r = 0; r < GROUP; r++) outputs[o * flights + column + r] = last->value[(at + r) * out + o];
    }
}

/* The same period backwards. Each group's gradient by the weights is added to what `collect` will give. */
void backward_period(Perceptron *net, int slot, int flights, int groups, const double *pull, double *to_features,
                     const char *next, int next_bytes) {
    want(net, next, next_bytes, groups);
    const Layer *last = net->layer + net->depth - 1;
    for (int column = 0; groups; groups >>= 1, column += GROUP) {
        if (!(groups & 1)) continue;
        for (int o = 0; o < last->outputs; o++)
            for (int r = 0; r < GROUP; r++) {
                const double value = pull[o * flights + column + r]; /* subnormal numbers are slow */
                last->delta[r * last->padded_outputs + o] = fabs(value) > 1e-15 ? value : 0;
            }
        backward_tile(net, (size_t)slot * flights + column, GROUP, to_features + column, flights, column / GROUP);
    }
}

/* What surrounds the layers; core/network/definition.py defines it. */
typedef struct {
    double origin[8], scale[8], zoom, trim, inputs;
} Surround;

static void features_of(const Surround *s, size_t count, int rows, const double *states, const Layer *first) {
    REAL f[MOST_FEATURES][TILE];
    const int n = (int)s->inputs;
    const REAL floor4 = s->zoom * s->zoom * s->zoom * s->zoom;
    for (int i = 0; i < n; i++)
        for (int r = 0; r < rows; r++) f[i][r] = (states[i * count + r] - s->origin[i]) * s->scale[i];
    if (s->zoom > 0) {
        REAL size[TILE];
        for (int r = 0; r < rows; r++) {
            const REAL r2 = f[0][r] * f[0][r] + f[1][r] * f[1][r] + f[2][r] * f[2][r];
            const REAL v2 = f[3][r] * f[3][r] + f[4][r] * f[4][r] + f[5][r] * f[5][r];
            f[n + 6][r] = size[r] = sqrt(sqrt(floor4 + r2 + v2 * v2));
        }
        for (int i = 0; i < 6; i++)
            for (int r = 0; r < rows; r++) f[n + i][r] = f[i][r] / (i < 3 ? size[r] * size[r] : size[r]);
    }
    for (int r = 0; r < rows; r++)
        for (int i = 0; i < first->inputs; i++) first->input[r * first->padded_inputs + i] = f[i][r];
}

static void commands_of(const Surround *s, size_t count, int rows, const Layer *last, double *restrict commands) {
    REAL y[5][TILE];
    for (int r = 0; r < rows; r++)
        for (int o = 0; o < last->outputs; o++) y[o][r] = last->value[r * last->padded_outputs + o];
    for (int r = 0; r < rows; r++) {
        const double a = y[0][r], b = y[1][r], c = y[2][r], length2 = a * a + b * b + c * c;
        const double inverse = 1 / sqrt(length2 == 0 ? 1 : length2);
        commands[r] = length2 == 0 ? 1 : a * inverse;
        commands[count + r] = b * inverse;
        commands[2 * count + r] = c * inverse;
    }
    const REAL trim = s->trim;
    if (last->outputs == 4)
        for (int r = 0; r < rows; r++) commands[3 * count + r] = logistic(y[3][r]);
    if (last->outputs == 5)
        for (int r = 0; r < rows; r++) commands[3 * count + r] = logistic(y[3][r]) * (1 - trim * logistic(y[4][r]));
}

/* From states in SI units to commands, both stored one flight a column. */
void command(Perceptron *net, const Surround *surround, int count, const double *states, double *commands) {
    for (int at = 0; at < count; at += TILE) {
        const int rows = least(TILE, count - at);
        features_of(surround, count, rows, states + at, net->layer);
        forward_tile(net, 0, rows, 0, 0);
        commands_of(surround, count, rows, net->layer + net->depth - 1, commands + at);
    }
}
