/* Flips bits in guidance and in its image during a flight. Standard input has the samples of a closed-loop flight.
 *
 * Where a flip must change no output, replaying those samples is that closed loop. Where it may, a point mass's
 * samples are moved by what the changed commands do. Images lie in blocks of their own size, for the sanitiser. */
#include "net.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BYTES (4u * NET_IMAGE_WORDS)
#define FLIP(memory, bit) (((uint8_t *)(memory))[(bit) / 8] ^= (uint8_t)(1u << (bit) % 8))

static double samples[1000][NET_STATES];
static gcnet_output outputs[1000];
static int statuses[1000], periods;
static uint32_t *built_in, *banks[2];

static void assert_valid(const gcnet_output *output, int status)
{
    static const double bounds[][2] = BOUNDS;
    const float *c = output->command;
    for (int i = 0; i < NET_COMMANDS; i++) {
        assert((c[i] >= bounds[i][0] && c[i] <= bounds[i][1]) || output->burn == 0.0f);
    }
    assert(THRUST == 0 || fabs(c[0] * c[0] + c[1] * c[1] + c[2] * c[2] - 1.0) < 1e-5);
    assert(output->burn >= 0.0f && output->burn <= 1.0f && status >= 0 && status <= GCNET_CANNOT_LAND);
}

static void assert_unchanged(gcnet_guidance *guidance, int first, int count, int alarm)
{
    for (int k = first; k < first + count && k < periods; k++) {
        gcnet_output output;
        const int status = gcnet_step(guidance, samples[k], &output);
        assert(status == (k == first && alarm ? alarm : statuses[k]));
        assert(memcmp(&output, &outputs[k], sizeof output) == 0);
    }
}

static void upload(gcnet_guidance *guidance, uint32_t from, uint32_t to)
{
    assert(from > 0u || gcnet_upload_begin(guidance, BYTES) == GCNET_OK);
    assert(gcnet_upload_chunk(guidance, from, (const uint8_t *)net_image + from, to - from) == GCNET_OK);
    assert(to < BYTES || (gcnet_upload_check(guidance) == GCNET_OK && gcnet_activate(guidance) == GCNET_OK));
}

/* Guidance before a period. With a copy it runs from a bank, and has nearly received another. */
static gcnet_guidance before(int period, int with_copy)
{
    gcnet_guidance guidance;
    assert(gcnet_start(&guidance, built_in, NET_IMAGE_WORDS) == GCNET_OK);
    assert(gcnet_set_banks(&guidance, banks[0], banks[1], NET_IMAGE_WORDS) == GCNET_OK);
    if (with_copy) {
        upload(&guidance, 0u, BYTES);
        upload(&guidance, 0u, BYTES - 6u);
    }
    for (int k = 0; k < period; k++) {
        statuses[k] = gcnet_step(&guidance, samples[k], &outputs[k]);
        assert(gcnet_scrub(&guidance, 7u) == GCNET_OK);
    }
    return guidance;
}

static long flip_the_struct(int period)
{
    const gcnet_guidance healthy = before(period, 1);
    for (size_t bit = 0; bit < 8 * sizeof healthy; bit += bit < 8 * offsetof(gcnet_guidance, spare) ? 1 : 37) {
        gcnet_guidance guidance = healthy;
        FLIP(&guidance, bit);
        assert_unchanged(&guidance, period, 3, 0);
        assert(gcnet_scrub(&guidance, 3u) == GCNET_OK && gcnet_checksum(&guidance) == net_image[NET_IMAGE_WORDS - 1]);
        if (bit >= 8 * offsetof(gcnet_guidance, kept) && bit % 29 == 0) { /* a few bits of every word */
            upload(&guidance, BYTES - 6u, BYTES);
            assert(gcnet_rollback(&guidance) == GCNET_OK && gcnet_scrub(&guidance, BYTES) == GCNET_OK);
        }
    }
    return 8 * offsetof(gcnet_guidance, spare);
}

/* One step or one scrub leaves guidance as if no bit had flipped, but for the count. */
static void mend_every_copy(int period)
{
    const gcnet_guidance healthy = before(period, 1);
    for (int by_step = 0; by_step < 2; by_step++) {
        gcnet_guidance expected = healthy;
        gcnet_output output;
        (void)(by_step ? gcnet_step(&expected, samples[period], &output) : gcnet_scrub(&expected, 3u));
        assert(expected.counters.repairs++ == 0u);
        for (size_t bit = 8 * offsetof(gcnet_guidance, record); bit < 8 * offsetof(gcnet_guidance, changing); bit += 7) {
            gcnet_guidance guidance = healthy;
            FLIP(&guidance, bit);
            (void)(by_step ? gcnet_step(&guidance, samples[period], &output) : gcnet_scrub(&guidance, 3u));
            assert(memcmp(&guidance, &expected, offsetof(gcnet_guidance, changing)) == 0);
        }
    }
}

static long flip_the_vital_words(int period)
{
    const gcnet_guidance doubled = before(period, 1);
    const uint32_t bits = 32u * net_image[GCNET_AT_TRACK];
    for (uint32_t bit = 0; bit < bits; bit++) {
        gcnet_guidance guidance = doubled;
        FLIP(banks[0], bit);
        assert_unchanged(&guidance, period, 2, GCNET_CORRUPT);
        FLIP(banks[0], bit);
    }
    return bits;
}

/* With no spare and no scrub, all over the image. A flip changes no output, or one that goes unnoticed hardly any. Once it
 * is found, it changes none after a reset either. */
static long flip_the_only_image(int period)
{
    const gcnet_guidance healthy = before(period, 0);
    long found = 0;
    for (uint32_t word = 0; word < NET_IMAGE_WORDS; word += 3u) {
        const uint32_t bit = 32u * word + (word % 2 ? 23u + (uint32_t)rand() % 9u : (uint32_t)rand() % 32u);
        gcnet_guidance guidance = healthy;
        gcnet_output output;
        gcnet_saved saved;
        FLIP(built_in, bit);
        const int status = gcnet_step(&guidance, samples[period], &output);
        if (status == GCNET_CORRUPT) {
            assert(memcmp(&output, &outputs[period], sizeof output) == 0 && guidance.counters.corrupt_images == 1u);
            if (found++ % 16 == 0) {
                assert(gcnet_scrub(&guidance, BYTES) == GCNET_CORRUPT && gcnet_save(&guidance, &saved) == GCNET_OK);
                assert(gcnet_start(&guidance, built_in, NET_IMAGE_WORDS) == GCNET_CORRUPT);
                assert(gcnet_restore(&guidance, &saved) == GCNET_OK);
            }
            assert_unchanged(&guidance, period + 1, 1, GCNET_CORRUPT);
        } else {
            static const double bounds[][2] = BOUNDS;
            assert(word >= net_image[GCNET_AT_KNOWN] && status == statuses[period]);
            for (int i = 0; i < NET_COMMANDS; i++) {
                assert(fabs(output.command[i] - outputs[period].command[i]) < 2e-3 * (bounds[i][1] - bounds[i][0]));
            }
        }
        FLIP(built_in, bit);
    }
    return found;
}

/* Flies on until the scrub has found the flip, which takes at most 8 periods. */
static long flip_the_rest(int period)
{
    const gcnet_guidance healthy = before(period, 1);
    const uint32_t vital = net_image[GCNET_AT_TRACK];
    for (int trial = 0; trial < 400; trial++) {
        const uint32_t word = vital + (uint32_t)rand() % (NET_IMAGE_WORDS - vital);
        const uint32_t bit = 32u * word + (trial % 2 ? 30u : (uint32_t)rand() % 32u);
        gcnet_guidance guidance = healthy;
        double moved[NET_STATES] = {0};
        FLIP(banks[0], bit);
        for (int k = period; k < period + 9; k++) {
            double state[NET_STATES];
            gcnet_output output;
            for (int i = 0; i < NET_STATES; i++) {
                state[i] = samples[k][i] + moved[i];
            }
            assert_valid(&output, gcnet_step(&guidance, state, &output));
            assert(!output.cut_off);
            (void)gcnet_scrub(&guidance, NET_IMAGE_WORDS / 4u + 1u);
            for (int i = 0; THRUST > 0 && i < 3; i++) {
                const float *was = outputs[k].command, more = output.command[i] * output.command[3] - was[i] * was[3];
                const double gain = THRUST / samples[k][6] * more * PERIOD;
                moved[i] += (moved[i + 3] + gain / 2) * PERIOD;
                moved[i + 3] += gain;
            }
        }
        assert(guidance.counters.corrupt_images == 1u && gcnet_scrub(&guidance, 1u) == GCNET_OK);
        FLIP(banks[0], bit);
    }
    return 400;
}

int main(void)
{
    built_in = memcpy(malloc(BYTES), net_image, BYTES), banks[0] = malloc(BYTES), banks[1] = malloc(BYTES);
    periods = (int)fread(samples, sizeof samples[0], 1000, stdin);
    (void)before(periods, 0);
    const long vital = flip_the_vital_words(periods - 2), own = flip_the_struct(periods - 3);
    mend_every_copy(periods - 3);
    assert(flip_the_only_image(periods - 20) > NET_IMAGE_WORDS / 9);
    const long others = flip_the_rest(5) + flip_the_rest(periods - 40);
    printf("%ld %ld %ld %d\n", vital, own, others, outputs[periods - 1].cut_off);
    return 0;
}
