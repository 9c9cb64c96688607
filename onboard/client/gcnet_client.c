#include "gcnet_client.h"

#include <stdlib.h>
#include <string.h>

#include "frame.h"
#include "protocol.h"
#include "serial.h"

/* In microseconds. A UART without a FIFO loses what arrives while the board talks, hence the quiet time. */
#define FIRST_RETRY 100000u
#define LONGEST_RETRY 1000000u
#define QUIET 2000u

#define IDENTITY_BYTES 48u
#define MOST_STATES (FRAME_MAX_PAYLOAD / 8u)

struct gcnet_client {
    intptr_t port;
    uint32_t baud;
    uint64_t timeout;
    uint32_t sequence;
    gcnet_board board;
    float per_tick;
    frame request;
    frame_parser parser;
    uint8_t stuffed[2u * FRAME_MAX_BYTES];
    uint32_t stuffed_size;
};

static uint64_t least(uint64_t a, uint64_t b)
{
    return (a < b) ? a : b;
}

static float read_float(const uint8_t *bytes)
{
    const uint32_t bits = frame_read_u32(bytes);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void begin(gcnet_client *client, uint8_t kind, const double *values, uint32_t count)
{
    client->sequence++;
    frame_begin(&client->request, kind, client->sequence);
    for (uint32_t i = 0u; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, &values[i], sizeof bits);
        frame_add_u32(&client->request, (uint32_t)bits);
        frame_add_u32(&client->request, (uint32_t)(bits >> 32));
    }
}

static void keep_byte(void *line, uint8_t byte)
{
    gcnet_client *client = (gcnet_client *)line;
    client->stuffed[client->stuffed_size++] = byte;
}

static uint8_t refusal_in(const frame *reply)
{
    return ((frame_kind(reply) == KIND_REFUSED) && (frame_payload_size(reply) > 0u)) ? frame_payload(reply)[0] : ACCEPTED;
}

static gcnet_link_result outcome_of(const frame *reply, uint32_t least_size)
{
    switch (refusal_in(reply)) {
    case ACCEPTED:
        return (frame_payload_size(reply) >= least_size) ? GCNET_LINK_OK : GCNET_LINK_OTHER_VERSION;
    case REFUSED_NO_SESSION:
        return GCNET_LINK_RESET;
    case REFUSED_OUT_OF_ORDER:
        return GCNET_LINK_TAKEN_OVER;
    default:
        return GCNET_LINK_OTHER_VERSION;
    }
}

/* Send the request until its reply comes, which is then in client->parser.received. */
static gcnet_link_result exchange(gcnet_client *client, uint32_t least_size)
{
    const frame *reply = &client->parser.received;
    const uint8_t awaited = (uint8_t)(frame_kind(&client->request) | KIND_REPLY);
    frame_seal(&client->request);
    client->stuffed_size = 0u;
    frame_write(&client->request, keep_byte, client);

    const uint64_t on_wire = 10u * UINT64_C(1000000) * client->stuffed_size / client->baud;
    const uint64_t longest_wait = least(LONGEST_RETRY, client->timeout / 4u);
    uint64_t now = gcnet_serial_time(), retry = now, wait = least(FIRST_RETRY, longest_wait);
    const uint64_t deadline = now + on_wire + client->timeout;
    gcnet_link_result failure = GCNET_LINK_SILENT;
    while (now < deadline) {
        uint8_t bytes[256];
        if (now >= retry) {
            if (gcnet_serial_write(client->port, client->stuffed, client->stuffed_size) < 0) {
                return GCNET_LINK_DISCONNECTED;
            }
            retry = now + on_wire + wait;
            wait = least(2u * wait, longest_wait);
        }
        const uint32_t patience_ms = (uint32_t)((least(retry, deadline) - now) / 1000u) + 1u;
        const int count = gcnet_serial_read(client->port, bytes, sizeof bytes, patience_ms);
        if (count < 0) {
            return GCNET_LINK_DISCONNECTED;
        }
        now = gcnet_serial_time();
        for (int i = 0; i < count; i++) {
            const frame_event event = frame_parse(&client->parser, bytes[i]);
            failure = GCNET_LINK_GARBLED;
            if ((event == FRAME_DAMAGED) || ((event == FRAME_READY) && (refusal_in(reply) == REFUSED_DAMAGED))) {
                retry = least(retry, now + on_wire + QUIET);
            } else if ((event == FRAME_READY) && (frame_sequence(reply) == client->sequence) &&
                       ((frame_kind(reply) == awaited) || (refusal_in(reply) != ACCEPTED))) {
                return outcome_of(reply, least_size); /* any bytes after it repeat an earlier reply */
            }
        }
    }
    return failure;
}

static gcnet_link_result greet(gcnet_client *client)
{
    begin(client, KIND_HELLO, NULL, 0u);
    frame_add_u8(&client->request, PROTOCOL_VERSION);
    const gcnet_link_result result = exchange(client, 1u);
    const uint8_t version = frame_payload(&client->parser.received)[0];
    return ((result != GCNET_LINK_OK) || (version == PROTOCOL_VERSION)) ? result : GCNET_LINK_OTHER_VERSION;
}

static gcnet_link_result identify(gcnet_client *client)
{
    begin(client, KIND_IDENTIFY, NULL, 0u);
    const gcnet_link_result result = exchange(client, IDENTITY_BYTES);
    if (result != GCNET_LINK_OK) {
        return result;
    }
    const uint8_t *said = frame_payload(&client->parser.received);
    const uint32_t name_size = frame_payload_size(&client->parser.received) - IDENTITY_BYTES;
    gcnet_board *board = &client->board;
    board->states = said[1];
    board->commands = said[2];
    board->counts_cycles = said[3];
    client->per_tick = read_float(&said[4]);
    board->clock_hz = frame_read_u32(&said[8]);
    board->checksum = frame_read_u32(&said[12]);
    memcpy(board->name, &said[IDENTITY_BYTES], (size_t)least(name_size, sizeof board->name - 1u));
    if ((board->states > MOST_STATES) || (board->commands > GCNET_CLIENT_MAX_COMMANDS)) {
        return GCNET_LINK_OTHER_VERSION;
    }
    return (said[0] == 0u) ? GCNET_LINK_OK : GCNET_LINK_FAILED_START;
}

gcnet_link_result gcnet_client_open(gcnet_client **opened, const char *device, uint32_t baud, uint32_t timeout_ms,
                                    gcnet_board *board)
{
    if (opened != NULL) {
        *opened = NULL;
    }
    if ((opened == NULL) || (device == NULL) || (baud == 0u) || (timeout_ms == 0u) || (board == NULL)) {
        return GCNET_LINK_BAD_ARGUMENT;
    }
    gcnet_client *client = (gcnet_client *)calloc(1u, sizeof *client);
    if ((client == NULL) || ((client->port = gcnet_serial_open(device, baud)) < 0)) {
        free(client);
        return GCNET_LINK_NO_PORT;
    }
    client->baud = baud;
    client->timeout = UINT64_C(1000) * timeout_ms;
    client->sequence = (uint32_t)gcnet_serial_time() * 2654435761u; /* far from the numbers of the last session */

    gcnet_link_result result = greet(client);
    result = (result == GCNET_LINK_OK) ? identify(client) : result;
    result = (result == GCNET_LINK_OK) ? gcnet_client_start(client) : result;
    if (result == GCNET_LINK_OK) {
        *board = client->board;
        *opened = client;
    } else {
        gcnet_client_close(client);
    }
    return result;
}

gcnet_link_result gcnet_client_start(gcnet_client *client)
{
    if (client == NULL) {
        return GCNET_LINK_BAD_ARGUMENT;
    }
    begin(client, KIND_START, NULL, 0u);
    return exchange(client, 0u);
}

gcnet_link_result gcnet_client_step(gcnet_client *client, const double *state, uint32_t count, gcnet_answer *answer)
{
    if ((client == NULL) || (state == NULL) || (count != client->board.states) || (answer == NULL)) {
        return GCNET_LINK_BAD_ARGUMENT;
    }
    const uint32_t commands = client->board.commands;
    begin(client, KIND_STEP, state, count);
    const gcnet_link_result result = exchange(client, 9u + 4u * commands);
    if (result == GCNET_LINK_OK) {
        const uint8_t *said = frame_payload(&client->parser.received);
        answer->status = said[0];
        for (uint32_t i = 0u; i < GCNET_CLIENT_MAX_COMMANDS; i++) {
            answer->command[i] = (i < commands) ? read_float(&said[1u + 4u * i]) : 0.0f;
        }
        answer->burn = read_float(&said[1u + 4u * commands]);
        answer->cost = (double)client->per_tick * frame_read_u32(&said[5u + 4u * commands]);
    }
    return result;
}

gcnet_link_result gcnet_client_divert(gcnet_client *client, const double site[3], int *status)
{
    if ((client == NULL) || (site == NULL) || (status == NULL)) {
        return GCNET_LINK_BAD_ARGUMENT;
    }
    begin(client, KIND_DIVERT, site, 3u);
    const gcnet_link_result result = exchange(client, 1u);
    if (result == GCNET_LINK_OK) {
        *status = frame_payload(&client->parser.received)[0];
    }
    return result;
}

void gcnet_client_close(gcnet_client *client)
{
    if (client != NULL) {
        gcnet_serial_close(client->port);
        free(client);
    }
}

const char *gcnet_client_explain(gcnet_link_result result)
{
    switch (result) {
    case GCNET_LINK_OK:
        return "The board answered.";
    case GCNET_LINK_BAD_ARGUMENT:
        return "An argument is null or zero, or the state is not of the board's length. Nothing was sent.";
    case GCNET_LINK_NO_PORT:
        return "The serial port cannot be opened. Check its name, its baud rate, and that no other program has it.";
    case GCNET_LINK_DISCONNECTED:
        return "The serial port was disconnected. Check the cable and the board's power.";
    case GCNET_LINK_SILENT:
        return "The board was silent. Check that it is powered and runs gcnet's firmware, or allow a longer time-out.";
    case GCNET_LINK_GARBLED:
        return "The board sent bytes but no valid reply. Check the baud rate and the cable.";
    case GCNET_LINK_RESET:
        return "The board was reset, and has lost the state of its guidance. Check its power and its watchdog.";
    case GCNET_LINK_TAKEN_OVER:
        return "The board is in another session. Check that no other program talks to it.";
    case GCNET_LINK_OTHER_VERSION:
        return "The board and this client do not agree on a request. Build both with one version of gcnet.";
    case GCNET_LINK_FAILED_START:
        return "The board failed its start-up check. Load the firmware again, and check its compiler's flags.";
    }
    return "That is no result of this client.";
}
