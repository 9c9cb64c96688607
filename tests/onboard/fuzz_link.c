/* libFuzzer's target for the firmware. The input goes in once as raw bytes, and once cut into intact requests, which
 * no fuzzer would get past the CRC by itself. Whatever it was, the board must then answer a greeting. */
#include <assert.h>
#include <stddef.h>
#include <string.h>

#include "frame.h"
#include "protocol.h"

extern uint8_t host_sent[1 << 16];
extern size_t host_sent_size;
void host_reset(void);
void host_receive(const uint8_t *bytes, size_t size);

/* Returns the kind of the last reply, after checking that it carries this sequence number. */
static uint8_t ask(uint8_t kind, uint32_t sequence, const uint8_t *payload, size_t size)
{
    static uint8_t wire[2 * FRAME_MAX_BYTES];
    frame request;
    frame_begin(&request, kind, sequence);
    for (size_t i = 0; i < size; i++) {
        frame_add_u8(&request, payload[i]);
    }
    frame_seal(&request);
    host_sent_size = 0;
    frame_send(&request);
    const size_t length = host_sent_size;
    host_receive(memcpy(wire, host_sent, length), length);

    frame_parser parser = {0};
    frame_event event = FRAME_PENDING;
    for (size_t i = 0; i < host_sent_size; i++) {
        event = frame_parse(&parser, host_sent[i]);
        assert(event != FRAME_DAMAGED);
    }
    assert(event == FRAME_READY && frame_sequence(&parser.received) == sequence);
    return frame_kind(&parser.received);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint32_t sequence = 0xFFFFFFFEu;
    host_reset();
    host_receive(data, size);
    assert(ask(KIND_HELLO, sequence, data, 0) == (KIND_HELLO | KIND_REPLY));

    /* Each request: its kind, half its length, its payload. */
    for (size_t at = 0; at + 2 <= size && at + 2 + 2 * data[at + 1] <= size; at += 2 + 2 * (size_t)data[at + 1]) {
        const uint8_t kind = data[at] & 0x1Fu;
        const uint8_t answer = ask(kind, ++sequence, &data[at + 2], 2 * (size_t)data[at + 1]);
        assert(answer == (kind | KIND_REPLY) || answer == KIND_REFUSED);
    }
    return 0;
}
