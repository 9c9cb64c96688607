/* Starting, stepping and diverting. gcnet_calls.h says what each call does. */
#ifndef GCNET_GUIDANCE_H
#define GCNET_GUIDANCE_H

#include "gcnet_attitude.h"
#include "gcnet_actuators.h"
#include "gcnet_cutoff.h"
#include "gcnet_fallback.h"
#include "gcnet_monitors.h"
#include "gcnet_slots.h"

/* What one step has found so far. */
typedef struct {
    gcnet_choice choice;
    gcnet_memory *memory;
    int located;         /* whether there is a sample or a prediction to fly */
    gcnet_context given; /* of that state */
    gcnet_approach approach;
    int status;
    int guided;  /* whether the network or the law gave a command */
    int outside; /* of the envelope */
} gcnet_period;

GCNET_INLINE void gcnet_copy_command(float *to, const float *from)
{
    GCNET_UNROLL_FULLY
    for (uint32_t i = 0u; i < GCNET_MAX_COMMANDS; i++) {
        to[i] = from[i];
    }
}

/* Opens the flight's memory, and brings it into line with the image. One for another site ends any divert. */
GCNET_APART gcnet_memory *gcnet_recall(gcnet_guidance *guidance, const uint32_t *image)
{
    gcnet_memory *memory = gcnet_open(guidance, image);
    if ((image != NULL) && (memory->constants != image[GCNET_AT_BALANCE])) {
        const uint32_t target = gcnet_crc(GCNET_CRC_START, &image[GCNET_AT_TARGET], 6u);
        if (target != memory->target) {
            gcnet_clear(memory->shift, sizeof(memory->shift));
        }
        memory->target = target;
        memory->constants = image[GCNET_AT_BALANCE];
        memory->fallen = (gcnet_part_words(image, GCNET_PART_FALLBACK) > 0u) ? memory->fallen : 0u;
        gcnet_forget_approach(memory);
    }
    return memory;
}

GCNET_PUBLIC int gcnet_rearm(gcnet_guidance *guidance)
{
    int status = GCNET_MISUSE;
    if (gcnet_is_started(guidance)) {
        gcnet_choice choice;
        gcnet_clear(&guidance->counters, sizeof(guidance->counters));
        gcnet_choose_image(guidance, &choice);
        gcnet_forget(&guidance->record[0], choice.image);
        gcnet_seal(guidance);
        (void)gcnet_recall(guidance, choice.image);
        gcnet_seal(guidance);
        status = GCNET_OK;
    }
    return status;
}

/* A word of an image's identity, by the majority of its three copies. */
GCNET_FUNCTION uint32_t gcnet_identity(const uint32_t *image, uint32_t place)
{
    const uint32_t *copy = &image[GCNET_AT_COPIES + (place - GCNET_AT_WORDS)];
    return (uint32_t)gcnet_majority(image[place], copy[0], copy[GCNET_IDENTITY_WORDS]);
}

GCNET_PUBLIC int gcnet_start(gcnet_guidance *guidance, const uint32_t *image, uint32_t words)
{
    int status = GCNET_MISUSE;
    if (guidance != NULL) {
        const int readable = (image != NULL) && (((uintptr_t)image % 4u) == 0u);
        const int has_header = readable && (words > GCNET_HEADER_WORDS);
        gcnet_clear(guidance, sizeof(gcnet_guidance));
        gcnet_set(guidance, GCNET_ORDER, GCNET_NO_SLOT << 2);
        gcnet_set(guidance, GCNET_SCRUBBING, GCNET_NO_SLOT);
        gcnet_set(guidance, GCNET_STARTED, GCNET_MAGIC);
        /* An image that is corrupt still says what an upload must fit. */
        for (uint32_t i = 0u; has_header && (i < (GCNET_IDENTITY_WORDS - 1u)); i++) {
            gcnet_set(guidance, GCNET_IDENTITY + i, gcnet_identity(image, GCNET_AT_INTERFACE + i));
        }
        if (readable && !(has_header && (words > image[GCNET_AT_WORDS]) && (words > image[GCNET_AT_COPIES]))) {
            gcnet_set(guidance, GCNET_ADDRESS, (uintptr_t)image);
            gcnet_set(guidance, GCNET_LENGTH, words);
            status = gcnet_check_image(image, words);
        }
        if (status == GCNET_OK) {
            gcnet_approve(guidance, 0u);
        }
        for (uint32_t i = 0u; i < (uint32_t)GCNET_CANNOT_LAND; i++) {
            gcnet_idle(guidance->response[i].command);
            if (status == GCNET_OK) {
                gcnet_load_command(image, image[GCNET_AT_IDLE], guidance->response[i].command);
                const uint32_t *const law = gcnet_part(image, GCNET_PART_FALLBACK);
                const int saves = (law != NULL) && (((law[GCNET_LAW_DEFAULTS] >> i) & 2u) != 0u);
                guidance->response[i].action = saves ? GCNET_FALL_BACK_IF_WEAK : GCNET_GUIDE;
            }
        }
        (void)gcnet_rearm(guidance);
    }
    return status;
}

/* The envelope is a union of ellipsoids along the flight. An image with none has no monitor. The search begins with
 * the `last` one that held the state. */
GCNET_APART int gcnet_is_outside(const uint32_t *image, const float *offsets, uint32_t *last)
{
    const uint32_t states = image[GCNET_AT_INPUTS];
    const uint32_t words = gcnet_ellipsoid_words(image);
    const uint32_t count = image[GCNET_AT_ELLIPSOIDS];
    int outside = count > 0u;
    for (uint32_t k = 0u; outside && (k < count); k++) {
        const uint32_t which = (*last + k) % count;
        const uint32_t *centre = &image[image[GCNET_AT_ENVELOPE] + (which * words)];
        const uint32_t *factor = &centre[states];
        float from_centre[GCNET_MAX_STATES];
        float distance2 = 0.0f;
        for (uint32_t i = 0u; (i < states) && (gcnet_bits(distance2) <= GCNET_POWER_OF_TWO(0)); i++) {
            const float *next = from_centre;
            const uint32_t *const end = &factor[i + 1u];
            float along = 0.0f;
            from_centre[i] = offsets[i] - gcnet_float(centre[i]);
            do {
                along += gcnet_float(*factor) * *next;
                factor++;
                next++;
            } while (factor != end);
            along = gcnet_magnitude(along) + 1.0e-18f; /* whose square is normal */
            distance2 += along * along;
        }
        outside = gcnet_bits(distance2) > GCNET_POWER_OF_TWO(0);
        *last = outside ? *last : which;
    }
    return outside;
}

/* Decides which state to fly: the sample, or the prediction. */
GCNET_FUNCTION void gcnet_sense(gcnet_period *period, const double *given, gcnet_counters *counters)
{
    const uint32_t *image = period->choice.image;
    gcnet_memory *memory = period->memory;
    const uint32_t moved = gcnet_bits(memory->shift[0]) | gcnet_bits(memory->shift[1]) | gcnet_bits(memory->shift[2]);
    const float *shift = ((moved != 0u) && (image[GCNET_AT_INPUTS] >= 3u)) ? memory->shift : NULL;
    const double *sample = given;
    double estimate[GCNET_MAX_STATES];
    if ((given != NULL) && (gcnet_part_words(image, GCNET_PART_ATTITUDE) > 0u)) {
        gcnet_align(image, memory, given, estimate);
        sample = estimate;
    }
    const int finite = (sample != NULL) && (gcnet_offsets(image, sample, shift, &period->given) == GCNET_OK);
    period->status = finite ? GCNET_OK : GCNET_NOT_FINITE;
    if (memory->ending == GCNET_FLYING) {
        period->status = gcnet_judge(image, memory, finite ? sample : NULL, counters);
    }
    if (period->status == GCNET_OK) {
        period->located = 1;
    } else if ((memory->ending == GCNET_FLYING) && (memory->gap > 0u)) {
        gcnet_estimate(image, memory, estimate);
        period->located = gcnet_offsets(image, estimate, shift, &period->given) == GCNET_OK;
        counters->longest_gap = (memory->gap > counters->longest_gap) ? memory->gap : counters->longest_gap;
    } else {
        /* there is nothing to fly on */
    }
    counters->not_finite += (period->status == GCNET_NOT_FINITE) ? 1u : 0u;
    counters->implausible += (period->status == GCNET_IMPLAUSIBLE) ? 1u : 0u;
    counters->stale += (period->status == GCNET_STALE) ? 1u : 0u;
}

GCNET_APART int gcnet_run(const uint32_t *image, const gcnet_context *given, float *command)
{
    float work[2 * GCNET_MAX_WIDTH];
    return gcnet_kernel(image, given, command, work, (uint32_t)GCNET_MAX_WIDTH);
}

/* Runs the network, and runs it again if it finds a flipped weight. Only a damaged one can make it overflow. */
GCNET_FUNCTION int gcnet_ask(gcnet_guidance *guidance, gcnet_period *period, float *command)
{
    gcnet_choice *const choice = &period->choice;
    choice->guard.doubted = 0;
    period->given.guard = &choice->guard;
    int status = gcnet_run(choice->image, &period->given, command);
    if (choice->sound && (choice->guard.doubted || (status == GCNET_CORRUPT))) {
        gcnet_examine(guidance, choice->slot);
        choice->sound = gcnet_is_sound(guidance, choice->slot);
        const int corrected = gcnet_correct(guidance, &choice->guard);
        status = corrected ? gcnet_run(choice->image, &period->given, command) : GCNET_CORRUPT;
    }
    return status;
}

/* The status of the state that is flown, by the envelope, the arrival and what the monitors have `watched`. */
GCNET_FUNCTION int gcnet_assess(gcnet_guidance *guidance, gcnet_period *period, int watched)
{
    const uint32_t *image = period->choice.image;
    gcnet_memory *memory = period->memory;
    int missed = 0;
    const float *place = period->given.offsets;
#if GCNET_ORBITS
    place = (gcnet_part_words(image, GCNET_PART_ORBIT) > 0u) ? period->given.orbit.slow : place;
#endif
    period->outside = gcnet_is_outside(image, place, &memory->ellipsoid);
    guidance->counters.outside_envelope += period->outside ? 1u : 0u;
    if (period->outside && (memory->trust == GCNET_UNCONFIRMED)) {
        memory->trust = GCNET_SUSPECT;
    }
    if ((image[GCNET_AT_THRUSTER] != GCNET_POINT_MASS) || (memory->ending != GCNET_FLYING)) {
        /* no arrival to watch */
    } else if (image[GCNET_AT_RULE] == GCNET_BY_STATE) {
        gcnet_measure(image, memory, period->given.offsets, &period->approach);
        missed = gcnet_is_confirmed(memory) && gcnet_has_passed(image, memory, &period->approach, period->outside);
    } else if (image[GCNET_AT_RULE] == GCNET_NEVER) {
        gcnet_measure(image, memory, period->given.offsets, &period->approach);
        missed = gcnet_is_confirmed(memory) && gcnet_is_down_amiss(image, memory, &period->approach);
    } else {
        /* judged when the time is up */
    }
    int status = (memory->fallen == 0u) ? watched : GCNET_OK; /* the limits are those of the network's flights */
    status = period->outside ? GCNET_OUTSIDE_ENVELOPE : status;
    status = (watched == GCNET_CANNOT_LAND) ? watched : status;
    return missed ? GCNET_MISSED : status;
}

/* The response to the period's status. Where that is to guide, the envelope's response still holds. */
GCNET_APART const gcnet_response *gcnet_response_to(const gcnet_guidance *guidance, const gcnet_period *period)
{
    static const gcnet_response guide = {GCNET_GUIDE, {0}};
    const int has_own = (period->status != GCNET_OK) && (period->status != GCNET_FALLEN_BACK);
    const gcnet_response *const own = has_own ? &guidance->response[period->status - 1] : &guide;
    const gcnet_response *const outside = &guidance->response[GCNET_OUTSIDE_ENVELOPE - 1];
    const int goes_on = (own->action == GCNET_GUIDE) || (own->action == GCNET_FALL_BACK_IF_WEAK);
    return (goes_on && period->guided && period->outside && (outside->action != GCNET_GUIDE)) ? outside : own;
}

/* Asks the network, unless the law is about to replace its command: running both would make the longest step. */
GCNET_FUNCTION void gcnet_guide(gcnet_guidance *guidance, gcnet_period *period, int watched, float *command)
{
    const gcnet_choice *const choice = &period->choice;
    const int sampled = period->status == GCNET_OK;
    const int assessed = gcnet_assess(guidance, period, watched);
    period->status = sampled ? assessed : period->status;
    period->guided = choice->usable && (period->memory->fallen == 0u);
    command[3] = (choice->image[GCNET_AT_THRUSTER] != 0u) ? 1.0f : 0.0f; /* an engine with no throttle is on */
    const int replaced = choice->sound && !choice->fell &&
                         gcnet_law_is_due(choice->image, period->memory, gcnet_response_to(guidance, period)->action);
    if (period->guided && !replaced) {
        const int status = gcnet_ask(guidance, period, command);
        period->guided = status == GCNET_OK;
        period->status = (sampled && !period->guided) ? status : period->status;
    }
}

/* The caller's responses have no checksum, so a command that is no longer a command is not passed on. */
GCNET_FUNCTION int gcnet_is_command(const uint32_t *image, const float *command)
{
    const int thruster = (image != NULL) && (image[GCNET_AT_THRUSTER] == GCNET_POINT_MASS);
    const uint32_t most = thruster ? GCNET_POWER_OF_TWO(0) : GCNET_POWER_OF_TWO(40);
    int valid = 1;
    for (uint32_t i = 0u; i < GCNET_MAX_COMMANDS; i++) {
        valid = valid && ((gcnet_bits(command[i]) & GCNET_MAGNITUDE) <= most);
    }
    return valid;
}

/* Replaces the command as the status's response says. */
GCNET_FUNCTION void gcnet_respond(const gcnet_guidance *guidance, gcnet_period *period, float *command)
{
    const uint32_t *const image = period->choice.image;
    const gcnet_response *const response = gcnet_response_to(guidance, period);
    const int guides = (response->action != GCNET_HOLD) && (response->action != GCNET_FIXED);
    const uint32_t *const law = (image != NULL) ? gcnet_part(image, GCNET_PART_FALLBACK) : NULL;
    if (guides && (law != NULL)) {
        const int gives_way = gcnet_gives_way(image, law, period->memory, response->action);
        if (period->located && (gives_way || !period->guided)) {
            period->guided = gcnet_follow_law(image, period->memory, command);
        }
    }
    if (!guides || !period->guided) {
        const int fixed = (response->action == GCNET_FIXED) && gcnet_is_command(image, response->command);
        gcnet_copy_command(command, fixed ? response->command : period->memory->held);
        for (uint32_t i = 0u; fixed && (i < GCNET_MAX_COMMANDS); i++) {
            command[i] = gcnet_factor(command[i]);
        }
        period->guided = 0;
    }
}

/* The fraction of this period to burn. Under 1, it latches the ending. */
GCNET_FUNCTION float gcnet_burn(gcnet_period *period, const float *command)
{
    const uint32_t *image = period->choice.image;
    const int thruster = image[GCNET_AT_THRUSTER] == GCNET_POINT_MASS;
    gcnet_memory *memory = period->memory;
    float burn = 1.0f;
    if (image[GCNET_AT_RULE] == GCNET_BY_TIME) {
        burn = gcnet_burn_by_time(image, memory);
        /* A lone sample is believed only where it shows the last period of a flight that is about to arrive. */
        if (!gcnet_is_confirmed(memory) && ((burn <= 0.0f) || period->outside || (memory->doubted > 0u))) {
            burn = 1.0f;
        }
        if ((burn < 1.0f) && thruster) {
            gcnet_measure(image, memory, memory->latest, &period->approach);
            for (uint32_t i = 0u; i < 3u; i++) {
                period->approach.error[i] -= memory->shift[i] / gcnet_float(image[GCNET_AT_RADIUS]);
            }
        }
    } else if ((image[GCNET_AT_RULE] == GCNET_BY_STATE) && gcnet_is_confirmed(memory)) {
        burn = gcnet_burn_by_state(image, memory, &period->approach, command);
#if GCNET_ORBITS
    } else if (image[GCNET_AT_RULE] == GCNET_ON_ORBIT) {
        /* Never on a prediction: the orbit will still be there when the samples return. */
        memory->rising = (period->given.orbit.within && (memory->gap == 0u)) ? (memory->rising + 1u) : 0u;
        burn = (memory->rising >= GCNET_ORBIT_SAMPLES) ? 0.0f : 1.0f;
#endif
    } else {
        /* nothing to decide */
    }
    if (burn < 1.0f) {
        const int amiss = thruster && gcnet_stops_amiss(image, memory, &period->approach, command, burn);
        memory->ending = amiss ? GCNET_CUT_OFF_AMISS : GCNET_ARRIVED;
    }
    return burn;
}

/* After cut-off, an engine is off and any other controls are idle. */
GCNET_FUNCTION void gcnet_rest(const uint32_t *image, float *command)
{
    const uint32_t thruster = (image != NULL) ? image[GCNET_AT_THRUSTER] : GCNET_POINT_MASS;
    if (thruster != GCNET_POINT_MASS) {
        gcnet_load_command(image, image[GCNET_AT_IDLE], command);
    }
    if (thruster != 0u) {
        command[3] = 0.0f;
    }
}

GCNET_INLINE void gcnet_begin_period(gcnet_guidance *guidance, gcnet_period *period)
{
    gcnet_choose_image(guidance, &period->choice);
    period->memory = gcnet_recall(guidance, period->choice.image);
    period->given.previous = period->memory->sent[0];
    period->given.rows = period->memory->rows;
    period->located = 0;
    period->guided = 0;
    period->outside = 0;
    period->status = GCNET_CORRUPT;
}

GCNET_FUNCTION int gcnet_fly(gcnet_guidance *guidance, const double *sample, gcnet_output *output)
{
    float *command = output->command;
    gcnet_period period;
    gcnet_begin_period(guidance, &period);
    gcnet_memory *memory = period.memory;
    if (period.choice.image != NULL) {
        gcnet_sense(&period, sample, &guidance->counters);
        if (period.located) {
            gcnet_assume_opening(period.choice.image, memory);
        }
        const int watched = gcnet_watch(period.choice.image, memory, period.located, period.status == GCNET_OK);
        if (period.located) {
            gcnet_guide(guidance, &period, watched, command);
        }
    }
    const int corrupt = period.choice.fell || !period.choice.sound;
    if (corrupt && ((period.status == GCNET_OK) || (guidance->response[GCNET_CORRUPT - 1].action != GCNET_GUIDE))) {
        period.status = GCNET_CORRUPT;
    }
    if ((period.status == GCNET_OK) && (memory->fallen != 0u)) {
        period.status = GCNET_FALLEN_BACK;
    }
    if (period.status != GCNET_OK) {
        gcnet_respond(guidance, &period, command);
    }
    period.status = corrupt ? GCNET_CORRUPT : period.status;
    if (period.choice.image != NULL) {
        gcnet_leave_bands(period.choice.image, command);
    }

    if (memory->ending != GCNET_FLYING) {
        output->burn = 0.0f;
        gcnet_rest(period.choice.image, command);
    } else if (period.located && (period.choice.image != NULL)) {
        output->burn = gcnet_burn(&period, command);
    } else {
        /* nothing to decide on */
    }
    output->cut_off = (memory->ending != GCNET_FLYING) ? 1 : 0;

    for (uint32_t i = GCNET_MAX_DELAY; i > 0u; i--) {
        gcnet_copy_command(memory->sent[i], memory->sent[i - 1u]);
    }
    gcnet_copy_command(memory->sent[0], command);
    if (period.guided) {
        gcnet_copy_command(memory->held, command);
    }
    if ((period.choice.image != NULL) && (memory->ending == GCNET_FLYING)) {
        gcnet_follow_rival(period.choice.image, memory);
    }
    gcnet_seal(guidance);
    guidance->counters.steps++;
    return ((memory->ending == GCNET_CUT_OFF_AMISS) && (period.status != GCNET_CORRUPT)) ? GCNET_MISSED : period.status;
}

GCNET_PUBLIC int gcnet_step(gcnet_guidance *guidance, const double *state, gcnet_output *output)
{
    int status = GCNET_MISUSE;
    if (output != NULL) {
        gcnet_idle(output->command);
        output->burn = 1.0f;
        output->cut_off = 0;
        if (gcnet_is_started(guidance)) {
            const int flown = gcnet_fly(guidance, state, output); /* no state counts as a missing sample */
            status = (state != NULL) ? flown : GCNET_MISUSE;
        }
    }
    return status;
}

GCNET_PUBLIC int gcnet_fall_back(gcnet_guidance *guidance)
{
    int status = GCNET_MISUSE;
    if (gcnet_is_started(guidance)) {
        gcnet_choice choice;
        gcnet_choose_image(guidance, &choice);
        if ((choice.image != NULL) && (gcnet_part_words(choice.image, GCNET_PART_FALLBACK) > 0u)) {
            gcnet_recall(guidance, choice.image)->fallen = 1u;
            gcnet_seal(guidance);
            status = GCNET_OK;
        }
    }
    return status;
}

GCNET_PUBLIC int gcnet_divert(gcnet_guidance *guidance, const double site[3])
{
    int status = GCNET_MISUSE;
    if (gcnet_is_started(guidance) && (site != NULL)) {
        gcnet_choice choice;
        gcnet_choose_image(guidance, &choice);
        gcnet_memory *memory = gcnet_recall(guidance, choice.image);
        float shift[3];
        status = GCNET_CORRUPT;
        if (choice.image != NULL) {
            double state[GCNET_MAX_STATES];
            gcnet_estimate(choice.image, memory, state);
            status = gcnet_check_divert(choice.image, (memory->trust != GCNET_NO_ANCHOR) ? state : NULL, site, shift);
        }
        if (status == GCNET_OK) {
            for (uint32_t i = 0u; i < 3u; i++) {
                memory->shift[i] = shift[i];
            }
            gcnet_forget_approach(memory);
            guidance->counters.diverts++;
        }
        gcnet_seal(guidance);
    }
    return status;
}

#endif
