/* A service that times the predictor-corrector. It follows that source, and SETTINGS. */
#include <string.h>

#include "board.h"
#include "service.h"

void service_init(void) {}

uint8_t service_answer(const frame *request, frame *reply, uint32_t damaged_frames)
{
    static const settings tuned = {SETTINGS};
    static memory kept;
    float sensed[9], rate;
    (void)damaged_frames;
    memcpy(sensed, frame_payload(request), sizeof sensed);
    const uint32_t before = board_ticks();
    guide_all(&tuned, &kept, sensed, &rate, 1);
    frame_add_u32(reply, board_ticks() - before);
    return 0u;
}
