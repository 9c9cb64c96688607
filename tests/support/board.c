/* A board for the firmware on this machine: bytes come from the caller, and go to a buffer. */
#include <stddef.h>
#include <string.h>

#include "board.h"
#include "service.h"
#include "session.h"
#include "stack.h"

static session line;
uint8_t host_sent[1 << 16];
size_t host_sent_size;

void board_write(uint8_t byte)
{
    if (host_sent_size < sizeof host_sent) {
        host_sent[host_sent_size++] = byte;
    }
}

/* Counts its readings, so that every measured call takes the same time. */
uint32_t board_ticks(void)
{
    static uint32_t ticks;
    return ticks += 3200u;
}

uint32_t stack_high_water(void) { return 0u; }
uint32_t stack_size(void) { return 1u; }

void host_reset(void)
{
    memset(&line, 0, sizeof line);
    service_init();
}

/* Afterwards host_sent holds the answer to these bytes. */
void host_receive(const uint8_t *bytes, size_t size)
{
    host_sent_size = 0u;
    for (size_t i = 0u; i < size; i++) {
        session_receive(&line, bytes[i]);
    }
}
