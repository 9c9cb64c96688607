    .section .reset, "ax"
    .global board_reset
board_reset:
    la sp, firmware_stack_top
    la t0, halt
    csrw mtvec, t0
    li t0, 0x2000  /* the FPU */
    csrs mstatus, t0
    csrw fcsr, zero
    call firmware_boot

    .balign 4
halt:
    j halt
