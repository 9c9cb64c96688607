/* A service whose only work is a known number of instructions: it reads the counter around 1,000 and 3,000 NOPs. */
#include "board.h"
#include "service.h"

static __attribute__((noinline)) void thousand(void) { __asm__ volatile(".rept 1000\nnop\n.endr"); }
static __attribute__((noinline)) void three_thousand(void) { __asm__ volatile(".rept 3000\nnop\n.endr"); }

static __attribute__((noipa)) uint32_t ticks_of(void (*work)(void))
{
    const uint32_t before = board_ticks();
    work();
    return board_ticks() - before;
}

void service_init(void) {}

uint8_t service_answer(const frame *request, frame *reply, uint32_t damaged_frames)
{
    (void)request;
    (void)damaged_frames;
    frame_add_u32(reply, ticks_of(thousand));
    frame_add_u32(reply, ticks_of(three_thousand));
    return 0u;
}
