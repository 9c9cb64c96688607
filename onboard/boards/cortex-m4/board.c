/* Arm MPS2 with a Cortex-M4 or Cortex-M7: vectors, UART 0 and timer 0. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define CPACR REGISTER(0xE000ED88u)
#define NVIC_ENABLE REGISTER(0xE000E100u)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280u)
#define TIMER_CONTROL REGISTER(0x40000000u)
#define TIMER_VALUE REGISTER(0x40000004u)
#define TIMER_RELOAD REGISTER(0x40000008u)
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_CLEAR_INTERRUPT REGISTER(0x4000400Cu)
#define UART_DIVIDER REGISTER(0x40004010u)

#define FPU_FULL_ACCESS (0xFu << 20)
#define UART_TX 1u
#define UART_RX 2u
#define UART_RX_INTERRUPT 8u
#define UART_RX_IRQ 1u

void board_reset(void);

void board_reset(void)
{
    CPACR |= FPU_FULL_ACCESS;
    __asm__ volatile("dsb; isb; cpsid i" ::: "memory"); /* interrupts only wake the processor; none is taken */
    firmware_boot();
}

static void halt(void)
{
    for (;;) {
    }
}

__attribute__((section(".reset"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {firmware_stack_top, board_reset, halt, halt};

void board_init(void)
{
    UART_DIVIDER = 25000000u / 115200u;
    UART_CONTROL = UART_TX | UART_RX | UART_RX_INTERRUPT;
    NVIC_ENABLE = UART_RX_IRQ;
    TIMER_RELOAD = 0xFFFFFFFFu;
    TIMER_CONTROL = 1u;
    (void)UART_DATA; /* QEMU looks for waiting input only after a read */
}

uint8_t board_read(void)
{
    while ((UART_STATE & UART_RX) == 0u) {
        __asm__ volatile("wfi");
        UART_CLEAR_INTERRUPT = UART_RX;
        NVIC_CLEAR_PENDING = UART_RX_IRQ;
    }
    return (uint8_t)UART_DATA;
}

void board_write(uint8_t byte)
{
    while ((UART_STATE & UART_TX) != 0u) {
    }
    UART_DATA = byte;
}

uint32_t board_ticks(void)
{
    return ~TIMER_VALUE; /* it counts down */
}
