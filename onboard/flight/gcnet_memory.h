/* Guidance's own state, kept so that no flipped bit changes it.
 *
 * What a flight remembers is kept twice, each copy with words that add up to a known sum. What the upload calls share
 * with the steps that interrupt them is kept three times, and read by majority. Each step, divert and scrub mends
 * every copy that differs, so that upsets do not add up. */
#ifndef GCNET_MEMORY_H
#define GCNET_MEMORY_H

#include "gcnet_calls.h"
#include "gcnet_image.h"

#define GCNET_RECORD_SUM 0x6D656D6Fu /* not zero, so that cleared memory is no record */
#define GCNET_NO_MISS_YET 1.0e15f

typedef struct GCNET_MAY_ALIAS {
    /* The samples (gcnet_samples.h). */
    double anchor[GCNET_MAX_STATES]; /* the last one that was accepted */
    uint64_t signature;              /* of the last finite one */
    float moved[GCNET_MAX_STATES];   /* the predicted change since the anchor */
    float latest[GCNET_MAX_STATES];  /* their sum, rounded */
    float doubt[GCNET_MAX_STATES];   /* how wrong that may have become in the periods before this one */
    float rival[GCNET_MAX_STATES];   /* the last one that was rejected, carried forward to the next */
    float excess[GCNET_MAX_STATES];  /* a fading sum of how far the samples have been from their predictions */
    float periods;                   /* the same sum of ones, and of the activity */
    float activity;
    float effort[GCNET_MAX_COMMANDS]; /* of actuators that lag */
    float level;                      /* how many times the declared errors are tolerated at present */
    uint32_t trust;
    uint32_t age;      /* periods that were predicted */
    uint32_t gap;      /* periods since the anchor */
    uint32_t doubted;  /* samples rejected since */
    uint32_t agreeing; /* of those, how many in a row agreed with each other */

    /* The commands. */
    float sent[GCNET_MAX_DELAY + 1u][GCNET_MAX_COMMANDS]; /* the latest first, and zeros before the first */
    float held[GCNET_MAX_COMMANDS];

    /* The network's own memory, and the monitors' (gcnet_monitors.h). */
    float rows[GCNET_MAX_ROWS];
    float watched[GCNET_MAX_WATCHED];
    uint32_t layouts[2]; /* stand for what each holds */

    /* The simple law (gcnet_fallback.h). */
    uint32_t fallen;   /* whether it has taken over */
    uint32_t weak_for; /* the periods in which the actuators seemed too weak */
    float trim;

    /* The arrival (gcnet_cutoff.h). */
    float shift[3];     /* of the site, by a divert */
    uint32_t target;    /* stands for the site that it was shifted from */
    uint32_t constants; /* stands for the image whose units the next two are in */
    float least_miss;
    float nearest;
    uint32_t rising;  /* periods in a row with the miss above its least */
    uint32_t stalled; /* periods since the flight was nearest */
    uint32_t ending;
    uint32_t ellipsoid; /* of the envelope, which held the last state */

    uint32_t balance;
} gcnet_memory;

typedef char gcnet_memory_fits_its_record[(sizeof(gcnet_memory) <= sizeof(gcnet_record)) ? 1 : -1];

#define GCNET_FLYING 0u
#define GCNET_ARRIVED 1u
#define GCNET_CUT_OFF_AMISS 2u

/* The places in `kept`. There are three slots for images: the built-in one, then the two banks. */
#define GCNET_STARTED 0u
#define GCNET_ORDER 1u    /* the chosen slot, plus 4 times the one before it */
#define GCNET_ADDRESS 2u  /* for each slot, as are the next three */
#define GCNET_LENGTH 5u
#define GCNET_VITAL 8u    /* how many words, or zero if the image never passed its checks */
#define GCNET_SOUND 11u   /* 1 until it is found corrupt or overwritten */
#define GCNET_IDENTITY 14u /* 5: the built-in image's words from GCNET_AT_INTERFACE on */
#define GCNET_CAPACITY 19u
#define GCNET_LOADING 20u /* which slot */
#define GCNET_RECEIVED 21u
#define GCNET_STAGE 22u
#define GCNET_SCRUBBING 23u /* which slot */
#define GCNET_SCRUBBED 24u
#define GCNET_SCRUB_CRC 25u
#define GCNET_EXAMINED 26u /* 1 more than the slot that the next three are of (gcnet_mending.h) */
#define GCNET_RESIDUE 27u  /* of its CRC */
#define GCNET_FLIPPED 28u  /* which word: its length for none, or GCNET_NOWHERE for more than one bit */
#define GCNET_WHOLE 29u    /* what that word should be */

#define GCNET_NO_SLOT 3u

GCNET_INLINE uintptr_t gcnet_majority(uintptr_t a, uintptr_t b, uintptr_t c)
{
    return (a & b) | (c & (a | b));
}

GCNET_APART uintptr_t gcnet_vote(const gcnet_guidance *guidance, uint32_t place)
{
    const volatile uintptr_t *copy = guidance->kept[place].copy;
    const uintptr_t first = copy[0];
    const uintptr_t second = copy[1];
    return gcnet_majority(first, second, copy[2]);
}

GCNET_INLINE uint32_t gcnet_get(const gcnet_guidance *guidance, uint32_t place)
{
    return (uint32_t)gcnet_vote(guidance, place);
}

/* Names a place in `changing`. No flipped bit turns zero, or one such mark, into another. */
GCNET_INLINE uint32_t gcnet_mark(uint32_t place)
{
    return (place + 1u) * 0x10001u;
}

/* The second store makes the change, so an interrupt sees the old value or the new one. The mark keeps it from taking
 * the change for an upset, and undoing it. */
GCNET_APART void gcnet_set(gcnet_guidance *guidance, uint32_t place, uintptr_t value)
{
    const uint32_t interrupted = guidance->changing;
    guidance->changing = gcnet_mark(place);
    for (uint32_t i = 0u; i < 3u; i++) {
        guidance->kept[place].copy[i] = value;
    }
    guidance->changing = ((interrupted >> 16) == (interrupted & 0xFFFFu)) ? interrupted : 0u;
}

GCNET_FUNCTION int gcnet_is_started(const gcnet_guidance *guidance)
{
    return (guidance != NULL) && (gcnet_get(guidance, GCNET_STARTED) == GCNET_MAGIC);
}

GCNET_FUNCTION void gcnet_clear(void *start, size_t size)
{
    unsigned char *bytes = (unsigned char *)start;
    for (size_t i = 0u; i < size; i++) {
        bytes[i] = 0u;
    }
}

GCNET_FUNCTION gcnet_memory *gcnet_memory_of(gcnet_record *record)
{
    return (gcnet_memory *)record;
}

GCNET_FUNCTION int gcnet_is_whole(const gcnet_record *record)
{
    return gcnet_sum((const gcnet_raw *)record, GCNET_RECORD_WORDS) == GCNET_RECORD_SUM;
}

/* Copies a record, and returns the sum of its words. */
GCNET_APART uint32_t gcnet_copy_record(gcnet_record *to, const gcnet_record *from)
{
    gcnet_raw *copy = (gcnet_raw *)to;
    const gcnet_raw *word = (const gcnet_raw *)from;
    const gcnet_raw *const end = &word[GCNET_RECORD_WORDS];
    uint32_t sum = 0u;
    while (word != end) {
        GCNET_UNROLL_FULLY
        for (uint32_t i = 0u; i < 8u; i += 2u) {
            const uint32_t even = word[i];
            const uint32_t odd = word[i + 1u];
            copy[i] = even;
            copy[i + 1u] = odd;
            sum += even + odd;
        }
        word = &word[8];
        copy = &copy[8];
    }
    return sum;
}

/* Ends a change of the first record. */
GCNET_FUNCTION void gcnet_seal(gcnet_guidance *guidance)
{
    const uint32_t lack = GCNET_RECORD_SUM - gcnet_copy_record(&guidance->record[1], &guidance->record[0]);
    gcnet_memory_of(&guidance->record[0])->balance += lack;
    gcnet_memory_of(&guidance->record[1])->balance += lack;
}

/* Engine off, pointing along +x: the command when no image can say better. */
GCNET_FUNCTION void gcnet_idle(float *command)
{
    for (uint32_t i = 0u; i < GCNET_MAX_COMMANDS; i++) {
        command[i] = (i == 0u) ? 1.0f : 0.0f;
    }
}

/* Begins the search for the least miss again, after the site, the navigation or the units have changed. */
GCNET_FUNCTION void gcnet_forget_approach(gcnet_memory *memory)
{
    memory->least_miss = GCNET_NO_MISS_YET;
    memory->nearest = GCNET_NO_MISS_YET;
    memory->rising = 0u;
    memory->stalled = 0u;
}

/* A flight's memory before its first step. `image` may be NULL. */
GCNET_FUNCTION void gcnet_forget(gcnet_record *record, const uint32_t *image)
{
    gcnet_memory *memory = gcnet_memory_of(record);
    gcnet_clear(record, sizeof(gcnet_record));
    gcnet_forget_approach(memory);
    memory->level = 1.0f;
    gcnet_idle(memory->held);
    if (image != NULL) {
        gcnet_load_command(image, image[GCNET_AT_IDLE] + image[GCNET_AT_OUTPUTS], memory->held);
    }
}

/* Mends and counts every copy that differs. Returns 0 if both records are damaged. The upload calls must not use it:
 * a step could change a value between their vote and their repair. */
GCNET_APART int gcnet_mend(gcnet_guidance *guidance)
{
    for (uint32_t place = 0u; place < GCNET_PLACES; place++) {
        const volatile uintptr_t *copy = guidance->kept[place].copy;
        const uintptr_t first = copy[0];
        const uintptr_t second = copy[1];
        const uintptr_t third = copy[2];
        if ((first != second) || (first != third)) {
            if (guidance->changing != gcnet_mark(place)) {
                gcnet_set(guidance, place, gcnet_majority(first, second, third));
                guidance->counters.repairs++;
            }
        }
    }
    const int first_whole = gcnet_is_whole(&guidance->record[0]);
    const int second_whole = gcnet_is_whole(&guidance->record[1]);
    if (first_whole != second_whole) {
        (void)gcnet_copy_record(&guidance->record[first_whole], &guidance->record[second_whole]);
        guidance->counters.repairs++;
    }
    return first_whole || second_whole;
}

/* The first record, after any repairs. If both are damaged, the flight goes on as after a reset. */
GCNET_FUNCTION gcnet_memory *gcnet_open(gcnet_guidance *guidance, const uint32_t *image)
{
    if (!gcnet_mend(guidance)) {
        guidance->counters.repairs++;
        gcnet_forget(&guidance->record[0], image);
    }
    return gcnet_memory_of(&guidance->record[0]);
}

#endif
