/* From reset to the main loop, with no C library. */
#include "board.h"
#include "service.h"
#include "session.h"
#include "stack.h"

#define STACK_PAINT 0xC5ACCE55u
#define UNPAINTED_BYTES 192u /* holds the frame of firmware_boot itself, on every processor */

extern uint32_t firmware_stack_bottom[], firmware_bss_start[], firmware_bss_end[];
extern uint32_t firmware_data_start[], firmware_data_end[];
extern const uint32_t firmware_data_source[];

static uint32_t words_between(const uint32_t *start, const uint32_t *end)
{
    return (uint32_t)((uintptr_t)end - (uintptr_t)start) / 4u;
}

uint32_t stack_size(void)
{
    return 4u * words_between(firmware_stack_bottom, firmware_stack_top);
}

uint32_t stack_high_water(void)
{
    const volatile uint32_t *stack = firmware_stack_bottom;
    uint32_t untouched = 0u;
    while (stack[untouched] == STACK_PAINT) {
        untouched++;
    }
    return stack_size() - 4u * untouched;
}

void firmware_boot(void)
{
    static session link;

    /* Volatile, so that the compiler does not turn these loops into calls of memcpy and memset. */
    volatile uint32_t *data = firmware_data_start, *bss = firmware_bss_start, *stack = firmware_stack_bottom;
    for (uint32_t i = 0u; i < words_between(firmware_data_start, firmware_data_end); i++) {
        data[i] = firmware_data_source[i];
    }
    for (uint32_t i = 0u; i < words_between(firmware_bss_start, firmware_bss_end); i++) {
        bss[i] = 0u;
    }
    const uint32_t painted = (stack_size() - UNPAINTED_BYTES) / 4u;
    for (uint32_t i = 0u; i < painted; i++) {
        stack[i] = STACK_PAINT;
    }

    board_init();
    service_init();
    for (;;) {
        session_receive(&link, board_read());
    }
}
