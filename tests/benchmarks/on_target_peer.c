/* A service that times emx-onnx-cgen's code for the same network, on the same board. */
#include "board.h"
#include "service.h"

void peer(const float input[1][7], float output[1][4]);

typedef union {
    uint32_t bits[7];
    float values[1][7];
} row;

void service_init(void) {}

uint8_t service_answer(const frame *request, frame *reply, uint32_t damaged_frames)
{
    row input, output;
    (void)damaged_frames;
    for (uint32_t i = 0u; i < 7u; i++) {
        input.bits[i] = frame_read_u32(&frame_payload(request)[4u * i]);
    }
    const uint32_t before = board_ticks();
    peer(input.values, (float(*)[4])output.values);
    frame_add_u32(reply, board_ticks() - before);
    for (uint32_t i = 0u; i < 4u; i++) {
        frame_add_u32(reply, output.bits[i]);
    }
    return 0u;
}
