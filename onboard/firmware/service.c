#include "service.h"

#include "board.h"
#include "protocol.h"
#include "stack.h"

/* Written for each build: the exported header, then the IMAGE, BOARD and COUNTER macros. */
#include "configuration.h"

/* Keeps a measured call whole, and between the two readings of the counter. */
#define MEASURED static __attribute__((noinline))
#define BARRIER() __asm__ volatile("" ::: "memory")

static gcnet_guidance guidance;
static int start_status;

void service_init(void)
{
    start_status = gcnet_start(&guidance, IMAGE, IMAGE_WORDS);
#if BOARD_BANK_WORDS > 0
    static uint32_t banks[2][BOARD_BANK_WORDS];
    gcnet_set_banks(&guidance, banks[0], banks[1], BOARD_BANK_WORDS);
#endif
}

/* NULL if no image is sound. */
static const uint32_t *running_image(void)
{
    gcnet_choice choice;
    gcnet_choose_image(&guidance, &choice);
    return choice.sound ? choice.image : NULL;
}

static void read_doubles(const uint8_t *payload, uint32_t count, double *values)
{
    for (uint32_t i = 0u; i < count; i++) {
        const uint32_t halves[2] = {frame_read_u32(&payload[8u * i]), frame_read_u32(&payload[8u * i + 4u])};
        values[i] = gcnet_double(halves);
    }
}

static void add_command(frame *reply, int status, const float *command)
{
    frame_add_u8(reply, (uint8_t)status);
    for (uint32_t i = 0u; i < IMAGE_COMMANDS; i++) {
        frame_add_u32(reply, gcnet_bits(command[i]));
    }
}

static void identify(frame *reply)
{
    static const uint8_t name[] = BOARD_NAME;
    const uint32_t *image = running_image();
    frame_add_u8(reply, (uint8_t)start_status);
    frame_add_u8(reply, IMAGE_STATES);
    frame_add_u8(reply, IMAGE_COMMANDS);
    frame_add_u8(reply, COUNTER_COUNTS_CYCLES);
    frame_add_u32(reply, gcnet_bits(COUNTER_PER_TICK));
    frame_add_u32(reply, BOARD_CLOCK_HZ);
    frame_add_u32(reply, gcnet_checksum(&guidance));
    for (uint32_t i = 0u; i < 8u; i++) {
        frame_add_u32(reply, (image != NULL) ? image[GCNET_AT_DIGEST + i] : 0u);
    }
    for (uint32_t i = 0u; name[i] != 0u; i++) {
        frame_add_u8(reply, name[i]);
    }
}

MEASURED int run_step(const double *state, gcnet_output *output)
{
    BARRIER();
    return gcnet_step(&guidance, state, output);
}

MEASURED int run_kernel(const uint32_t *image, const gcnet_context *input, float *command, float *work)
{
    BARRIER();
    return gcnet_kernel(image, input, command, work, GCNET_MAX_WIDTH);
}

static void step(const double *state, frame *reply)
{
    gcnet_output output;
    const uint32_t before = board_ticks();
    const int status = run_step(state, &output);
    const uint32_t ticks = board_ticks() - before;
    add_command(reply, status, output.command);
    frame_add_u32(reply, gcnet_bits(output.burn));
    frame_add_u32(reply, ticks);
}

/* What NAME_eval does, on the running weights, with the float32 kernel timed alone. */
MEASURED void evaluate(const double *state, frame *reply)
{
    const uint32_t *image = running_image();
    static const float first[GCNET_MAX_COMMANDS] = {0.0f};
    gcnet_context input;
    float command[GCNET_MAX_COMMANDS];
    float rows[GCNET_MAX_ROWS];
    float work[GCNET_WORK(GCNET_MAX_WIDTH)];
    uint32_t ticks = 0u;
    input.previous = first;
    input.guard = NULL;
    input.rows = rows;
    gcnet_clear_rows(rows, GCNET_MAX_ROWS);
    int status = (image == NULL) ? GCNET_CORRUPT : gcnet_offsets(image, state, NULL, &input);
    if (status == GCNET_OK) {
        (void)gcnet_recollect(image, state, first, rows, work);
        const uint32_t before = board_ticks();
        status = run_kernel(image, &input, command, work);
        ticks = board_ticks() - before;
    }
    if (status != GCNET_OK) {
        gcnet_idle(command);
        if (image != NULL) {
            gcnet_load_command(image, image[GCNET_AT_IDLE], command);
        }
    }
    add_command(reply, status, command);
    frame_add_u32(reply, ticks);
}

static int activate(void)
{
    const int status = gcnet_upload_check(&guidance);
    return (status == GCNET_OK) ? gcnet_activate(&guidance) : status;
}

static uint8_t check_size(uint8_t kind, uint32_t size)
{
    int fits;
    switch (kind) {
    case KIND_STEP:
    case KIND_EVALUATE:
        fits = size == 8u * IMAGE_STATES;
        break;
    case KIND_DIVERT:
        fits = size == 24u;
        break;
    case KIND_COUNTERS:
        fits = size == 0u;
        break;
    case KIND_UPLOAD_BEGIN:
        fits = size == 4u;
        break;
    case KIND_UPLOAD_CHUNK:
        fits = size >= 4u;
        break;
    case KIND_IDENTIFY:
    case KIND_START:
    case KIND_HEALTH:
    case KIND_ACTIVATE:
    case KIND_ROLL_BACK:
        fits = size == 0u;
        break;
    default:
        return REFUSED_UNKNOWN_KIND;
    }
    return fits ? ACCEPTED : REFUSED_WRONG_SIZE;
}

uint8_t service_answer(const frame *request, frame *reply, uint32_t damaged_frames)
{
    const uint8_t *payload = frame_payload(request);
    const uint32_t size = frame_payload_size(request);
    const uint8_t outcome = check_size(frame_kind(request), size);
    double state[GCNET_MAX_STATES];
    if (outcome != ACCEPTED) {
        return outcome;
    }
    switch (frame_kind(request)) {
    case KIND_IDENTIFY:
        identify(reply);
        break;
    case KIND_START:
        gcnet_rearm(&guidance);
        break;
    case KIND_STEP:
        read_doubles(payload, IMAGE_STATES, state);
        step(state, reply);
        break;
    case KIND_EVALUATE:
        read_doubles(payload, IMAGE_STATES, state);
        evaluate(state, reply);
        break;
    case KIND_DIVERT:
        read_doubles(payload, 3u, state);
        frame_add_u8(reply, (uint8_t)gcnet_divert(&guidance, state));
        break;
    case KIND_COUNTERS:
        for (uint32_t i = 0u; i < sizeof(gcnet_counters) / 4u; i++) {
            frame_add_u32(reply, ((const gcnet_raw *)&guidance.counters)[i]);
        }
        break;
    case KIND_HEALTH:
        frame_add_u32(reply, stack_high_water());
        frame_add_u32(reply, stack_size());
        frame_add_u32(reply, damaged_frames);
        break;
    case KIND_UPLOAD_BEGIN:
        frame_add_u8(reply, (uint8_t)gcnet_upload_begin(&guidance, frame_read_u32(payload)));
        break;
    case KIND_UPLOAD_CHUNK:
        frame_add_u8(reply, (uint8_t)gcnet_upload_chunk(&guidance, frame_read_u32(payload), &payload[4], size - 4u));
        break;
    case KIND_ACTIVATE:
        frame_add_u8(reply, (uint8_t)activate());
        break;
    default:
        frame_add_u8(reply, (uint8_t)gcnet_rollback(&guidance));
        break;
    }
    return ACCEPTED;
}
