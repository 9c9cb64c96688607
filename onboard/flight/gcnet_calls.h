/* Guidance: the network with its cut-off, its checks of each sample and of its own memory, and its uploads.
 *
 *     gcnet_guidance guidance;
 *     gcnet_output output;
 *     if (gcnet_start(&guidance, NAME_image, NAME_IMAGE_WORDS) != GCNET_OK) { do not fly }
 *     each period:
 *         status = gcnet_step(&guidance, state, &output);
 *         apply output.command for output.burn of the period;
 *         gcnet_scrub(&guidance, 256u);
 *
 * All state is in the caller's struct. Calls on one struct must not interrupt each other, except that on a single core
 * gcnet_step and gcnet_scrub may interrupt the upload calls: a step sees the old image or the new one, whole. */
#ifndef GCNET_CALLS_H
#define GCNET_CALLS_H

#include "gcnet_api.h"

/* The longest command latency, in periods, under which samples are checked. An exported header raises it as needed. */
#ifndef GCNET_MAX_DELAY
#define GCNET_MAX_DELAY 4u
#endif

/* The words of RAM with which a flipped bit in the image is found and corrected. An exported header raises it. */
#ifndef GCNET_MAX_SPARE
#define GCNET_MAX_SPARE 1024u
#endif

/* What to command with a status other than GCNET_OK. */
#define GCNET_GUIDE 0u /* the network's command, for the sample or else for the prediction; or the law's; or hold */
#define GCNET_HOLD 1u  /* the last command that guidance gave, or an idle one before the first */
#define GCNET_FIXED 2u /* the response's own command */
#define GCNET_FALL_BACK 3u /* as gcnet_fall_back, for the rest of the flight; without a law, guide */
#define GCNET_FALL_BACK_IF_WEAK 4u /* the law while the actuators are far too weak, for good if that lasts; else guide */

typedef struct {
    uint32_t action;
    float command[GCNET_MAX_COMMANDS];
} gcnet_response;

typedef struct {
    /* A model's controls. An engine's are the unit direction, then the throttle, or else 1 for on and 0 for off. */
    float command[GCNET_MAX_COMMANDS];
    float burn;  /* the fraction of this period to burn: 1 until cut-off, and 0 after it */
    int cut_off; /* 1 from the period of cut-off on */
} gcnet_output;

/* For telemetry. They count from gcnet_start or gcnet_rearm, and decide nothing. */
typedef struct {
    uint32_t steps;
    uint32_t not_finite; /* samples, as are the next two */
    uint32_t implausible;
    uint32_t stale;
    uint32_t outside_envelope; /* steps */
    uint32_t longest_gap;      /* the most steps in a row that were flown on the prediction */
    uint32_t jumps;            /* lasting changes of the navigation that were accepted */
    uint32_t diverts;          /* that were accepted */
    uint32_t repairs;          /* of guidance's own memory */
    uint32_t corrupt_images;
    uint32_t scrub_passes;
} gcnet_counters;

/* Private: the words of what guidance remembers of a flight, and a value that is kept three times. */
#define GCNET_RECORD_WORDS \
    ((((12u * GCNET_MAX_STATES) + ((GCNET_MAX_DELAY + 5u) * GCNET_MAX_COMMANDS) + 51u) / 8u) * 8u)
typedef struct {
    double storage[GCNET_RECORD_WORDS / 2u];
} gcnet_record;
typedef struct {
    volatile uintptr_t copy[3];
} gcnet_voted;
#define GCNET_PLACES 30u

typedef struct {
    /* The caller may set these after gcnet_start. response[status - 1] answers that status. No default stops
     * the engine, which is a crash in descent. The interface sheet lists them. */
    gcnet_response response[GCNET_CANNOT_LAND];
    gcnet_counters counters; /* the caller may read these */

    gcnet_record record[2]; /* private, as is the rest */
    gcnet_voted kept[GCNET_PLACES];
    volatile uint32_t changing;
    uint32_t spare[GCNET_MAX_SPARE];
} gcnet_guidance;

/* A flight's state, to keep in memory that survives a reset. It holds no address. */
typedef struct {
    gcnet_record record;
    gcnet_counters counters;
    uint32_t label[2];
    uint32_t checksum;
} gcnet_saved;

/* Sets every field, checks the image and runs its self-test. If that fails, each step returns GCNET_CORRUPT until an
 * upload is activated, but one flipped bit changes no command. `words` is NAME_IMAGE_WORDS. */
GCNET_API int gcnet_start(gcnet_guidance *guidance, const uint32_t *image, uint32_t words);

/* One guidance period. `state` is in SI units, as for NAME_eval. The output is always set, and always valid. */
GCNET_API int gcnet_step(gcnet_guidance *guidance, const double *state, gcnet_output *output);

/* Moves the site, given in the mission's frame. A refusal changes nothing. */
GCNET_API int gcnet_divert(gcnet_guidance *guidance, const double site[3]);

/* Gives the rest of the flight to the image's simple law. It returns GCNET_MISUSE if there is none. */
GCNET_API int gcnet_fall_back(gcnet_guidance *guidance);

/* Forgets the flight: its samples, commands, memory, divert, fallback, cut-off and counters. */
GCNET_API int gcnet_rearm(gcnet_guidance *guidance);

/* Mends guidance's own memory, as a step does. Then checks up to `words` more words of the running image, and starts
 * again at its end. It returns GCNET_CORRUPT after a pass that found a fault, and for as long as there is no good image
 * to fall back to. */
GCNET_API int gcnet_scrub(gcnet_guidance *guidance, uint32_t words);

/* The CRC-32 that the running image carries, which identifies it. */
GCNET_API uint32_t gcnet_checksum(const gcnet_guidance *guidance);

/* Save after a step or a divert. After a reset, call gcnet_start and then restore. A refusal changes nothing. */
GCNET_API int gcnet_save(const gcnet_guidance *guidance, gcnet_saved *saved);
GCNET_API int gcnet_restore(gcnet_guidance *guidance, const gcnet_saved *saved);

/* New weights without new code. First lend two separate banks, of `words` words each. An upload goes to the one that
 * is not running: begin it, send its bytes in order in chunks of any length, check it, and activate it. A rollback
 * returns to the image that ran before, and from there to the built-in one. */
GCNET_API int gcnet_set_banks(gcnet_guidance *guidance, uint32_t *first, uint32_t *second, uint32_t words);
GCNET_API int gcnet_upload_begin(gcnet_guidance *guidance, uint32_t bytes);
GCNET_API int gcnet_upload_chunk(gcnet_guidance *guidance, uint32_t offset, const uint8_t *data, uint32_t count);
GCNET_API int gcnet_upload_check(gcnet_guidance *guidance);
GCNET_API int gcnet_activate(gcnet_guidance *guidance);
GCNET_API int gcnet_rollback(gcnet_guidance *guidance);

#endif
