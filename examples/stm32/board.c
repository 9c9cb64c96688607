#include "board.h"

#define AT(address) (*(volatile uint32_t *)(address))

void board_reset(void)
{
    AT(0xE000ED88) |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb; isb");
    firmware_boot();
}

__attribute__((section(".reset"), used)) static void *const vectors[] = {firmware_stack_top, board_reset};

void board_init(void)
{
    AT(0x4001100C) = 0x200Cu; /* USART1: on, transmit, receive */
    AT(0x40000000) = 1u;      /* TIM2: on */
}

uint8_t board_read(void) { while (!(AT(0x40011000) & 0x20u)) {} return AT(0x40011004); }
void board_write(uint8_t byte) { while (!(AT(0x40011000) & 0x80u)) {} AT(0x40011004) = byte; }
uint32_t board_ticks(void) { return AT(0x40000024); }
