#include "session.h"

#include "board.h"
#include "protocol.h"
#include "service.h"

static void put(void *line, uint8_t byte)
{
    (void)line;
    board_write(byte);
}

void frame_send(const frame *message)
{
    frame_write(message, put, 0);
}

static void write_refusal(frame *message, uint32_t sequence, uint8_t reason)
{
    frame_begin(message, KIND_REFUSED, sequence);
    frame_add_u8(message, reason);
}

/* Refuse a frame that is no part of the session, and keep the stored reply. */
static void turn_away(session *link, uint32_t sequence, uint8_t reason)
{
    write_refusal(&link->refusal, sequence, reason);
    frame_seal(&link->refusal);
    frame_send(&link->refusal);
}

static void run(session *link, const frame *request)
{
    const uint8_t kind = frame_kind(request);
    link->latest_sequence = frame_sequence(request);
    frame_begin(&link->reply, (uint8_t)(kind | KIND_REPLY), link->latest_sequence);
    if (kind == KIND_HELLO) {
        frame_add_u8(&link->reply, PROTOCOL_VERSION);
    } else {
        const uint8_t outcome = service_answer(request, &link->reply, link->damaged_frames);
        if (outcome != ACCEPTED) {
            write_refusal(&link->reply, link->latest_sequence, outcome);
        }
    }
    frame_seal(&link->reply);
    frame_send(&link->reply);
}

static void answer(session *link, const frame *request)
{
    const uint32_t sequence = frame_sequence(request);
    if ((frame_kind(request) & KIND_REPLY) != 0u) {
        return; /* the line echoes: answering our own replies would never end */
    }
    if ((frame_kind(request) == KIND_HELLO) && ((link->open == 0u) || (sequence != link->first_sequence))) {
        link->open = 1u;
        link->first_sequence = sequence;
        link->damaged_frames = 0u;
        run(link, request);
    } else if (link->open == 0u) {
        turn_away(link, sequence, REFUSED_NO_SESSION);
    } else if (sequence == link->latest_sequence) {
        frame_send(&link->reply);
    } else if (sequence == link->latest_sequence + 1u) {
        run(link, request);
    } else {
        turn_away(link, sequence, REFUSED_OUT_OF_ORDER);
    }
}

void session_receive(session *link, uint8_t byte)
{
    const frame_event event = frame_parse(&link->parser, byte);
    if (event == FRAME_READY) {
        answer(link, &link->parser.received);
    } else if (event == FRAME_DAMAGED) {
        link->damaged_frames++;
        turn_away(link, 0u, REFUSED_DAMAGED);
    }
}
