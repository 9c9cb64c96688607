/* What a board provides to the firmware, and the one function that it calls. */
#ifndef GCNET_BOARD_H
#define GCNET_BOARD_H

#include <stdint.h>

/* Start the UART and the counter. Called once, after memory is initialised. */
void board_init(void);

/* Wait for a byte from the UART. */
uint8_t board_read(void);

/* Wait until the UART takes a byte. */
void board_write(uint8_t byte);

/* A counter that rises and wraps at 2^32. board.toml says what one tick is worth. */
uint32_t board_ticks(void);

/* The reset code calls this with the stack pointer at firmware_stack_top and the FPU on. It never returns. */
void firmware_boot(void);

extern uint32_t firmware_stack_top[];

#endif
