/* The STM32F4DISCOVERY at 168 MHz, with the serial line on PA2 (transmit) and PA3 (receive). */
#include "board.h"
#include "registers.h"

#define CRYSTAL_MHZ 8u
#define INTERNAL_MHZ 16u
#define APB1_HZ 42000000u
#define TX_PIN 2u
#define RX_PIN 3u
#define GREEN_PIN 12u
#define RED_PIN 14u
#define WATCHDOG_TICKS 1000u /* of 128 cycles at about 32 kHz: 4 s */
#define PATIENCE 50000u      /* reads of a register: over 15 ms at 16 MHz */

static const volatile uint32_t *counter;

void board_reset(void);

static void halt(void)
{
    for (;;) { /* until the watchdog resets the chip */
    }
}

/* The other faults are not enabled, so each becomes a hard fault. */
__attribute__((section(".reset"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {firmware_stack_top, board_reset, halt, halt};

/* Whether these bits take this value in time. */
static int becomes(const volatile uint32_t *source, uint32_t bits, uint32_t value)
{
    uint32_t left = PATIENCE;
    while (((*source & bits) != value) && (left > 0u)) {
        left--;
    }
    return (*source & bits) == value;
}

static void start_watchdog(void)
{
    IWDG_KR = IWDG_KEY_ENABLE;
    IWDG_KR = IWDG_KEY_WR_ACCESS_ENABLE;
    IWDG_PR = IWDG_PRESCALER_128;
    IWDG_RLR = WATCHDOG_TICKS;
    (void)becomes(&IWDG_SR, ~0u, 0u);
    IWDG_KR = IWDG_KEY_RELOAD;
}

void board_reset(void)
{
    CPACR |= CPACR_FPU_FULL_ACCESS;
    __asm__ volatile("dsb; isb; cpsid i" ::: "memory"); /* interrupts only wake the processor; none is taken */
    start_watchdog();
    firmware_boot();
}

static void power_peripherals(void)
{
    RCC_AHB1ENR |= RCC_AHB1ENR_GPIOAEN | RCC_AHB1ENR_GPIODEN;
    RCC_APB1ENR |= RCC_APB1ENR_PWREN | RCC_APB1ENR_USART2EN | RCC_APB1ENR_TIM2EN;
    (void)RCC_APB1ENR; /* a peripheral answers only some cycles after it gets its clock */
    PWR_CR |= PWR_CR_VOS; /* the core's higher voltage, for more than 144 MHz */
}

/* The PLL takes 1 MHz from the crystal, or else from the internal oscillator. Returns whether it drives the core. */
static int start_clocks(void)
{
    RCC_CR |= RCC_CR_HSEON;
    const uint32_t source = becomes(&RCC_CR, RCC_CR_HSERDY, RCC_CR_HSERDY)
                                ? (RCC_PLLCFGR_PLLSRC_HSE | RCC_PLLCFGR_PLLM(CRYSTAL_MHZ))
                                : RCC_PLLCFGR_PLLM(INTERNAL_MHZ);
    RCC_PLLCFGR = (RCC_PLLCFGR & ~RCC_PLLCFGR_FIELDS) | source | RCC_PLLCFGR_PLLN(336u) | RCC_PLLCFGR_PLLP(2u) |
                  RCC_PLLCFGR_PLLQ(7u);
    RCC_CR |= RCC_CR_PLLON;
    (void)becomes(&RCC_CR, RCC_CR_PLLRDY, RCC_CR_PLLRDY);

    /* The flash and the buses must be slowed before the core speeds up. */
    FLASH_ACR = FLASH_ACR_LATENCY_5WS | FLASH_ACR_PRFTEN | FLASH_ACR_ICEN | FLASH_ACR_DCEN;
    (void)FLASH_ACR;
    RCC_CFGR = RCC_CFGR_PPRE1_DIV4 | RCC_CFGR_PPRE2_DIV2;
    RCC_CFGR = RCC_CFGR_PPRE1_DIV4 | RCC_CFGR_PPRE2_DIV2 | RCC_CFGR_SW_PLL;
    return becomes(&RCC_CFGR, RCC_CFGR_SWS_PLL, RCC_CFGR_SWS_PLL);
}

/* Port A also has the debugger's pins, which must keep their settings. */
static void start_uart(void)
{
    GPIOA_AFRL |= GPIO_AFRL_USART2(TX_PIN) | GPIO_AFRL_USART2(RX_PIN);
    GPIOA_PUPDR |= GPIO_PUPDR_UP(RX_PIN);
    GPIOA_MODER |= GPIO_MODER_ALTERNATE(TX_PIN) | GPIO_MODER_ALTERNATE(RX_PIN);
    USART2_BRR = (APB1_HZ + BAUD / 2u) / BAUD;
    USART2_CR1 = USART_CR1_UE | USART_CR1_TE | USART_CR1_RE | USART_CR1_RXNEIE;
}

/* A byte ends the sleep in board_read, and so does each tenth of a second, for the watchdog's sake. */
static void start_wake_ups(void)
{
    DBGMCU_CR |= DBGMCU_CR_DBG_SLEEP; /* so that the ST-LINK can attach to a sleeping chip */
    NVIC_ISER1 = NVIC_USART2;
    SYST_RVR = 0xFFFFFFu;
    SYST_CVR = 0u;
    SYST_CSR = SYST_CSR_ENABLE | SYST_CSR_TICKINT | SYST_CSR_CLKSOURCE;
}

/* QEMU lacks the core's cycle counter, and there a timer stands in for it. */
static void start_counter(void)
{
    DEMCR |= DEMCR_TRCENA;
    DWT_CTRL |= DWT_CTRL_CYCCNTENA;
    counter = &DWT_CYCCNT;
    if ((DWT_CTRL & DWT_CTRL_CYCCNTENA) == 0u) {
        TIM2_CR1 = TIM_CR1_CEN;
        counter = &TIM2_CNT;
    }
}

void board_init(void)
{
    power_peripherals();
    /* At any other speed the baud rate is wrong too, so the host is never given figures for the wrong clock. */
    const uint32_t lamp = start_clocks() ? GREEN_PIN : RED_PIN;
    GPIOD_MODER |= GPIO_MODER_OUTPUT(lamp);
    GPIOD_BSRR = 1u << lamp;
    start_uart();
    start_wake_ups();
    start_counter();
}

uint8_t board_read(void)
{
    for (;;) {
        IWDG_KR = IWDG_KEY_RELOAD; /* only here, so that a request that never ends resets the board */
        if ((USART2_SR & USART_SR_RXNE) != 0u) {
            return (uint8_t)USART2_DR; /* this pair of reads also clears an overrun */
        }
        /* ST's erratum ES0182: with DBG_SLEEP, what follows a wfi at an address that ends in 4 may be skipped. */
        __asm__ volatile("dsb; .balign 8; wfi; nop; nop; nop" ::: "memory");
        NVIC_ICPR1 = NVIC_USART2;
        ICSR = ICSR_PENDSTCLR;
    }
}

void board_write(uint8_t byte)
{
    while ((USART2_SR & USART_SR_TXE) == 0u) {
    }
    USART2_DR = byte;
}

uint32_t board_ticks(void)
{
    return *counter;
}
