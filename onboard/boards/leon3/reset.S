/* Supervisor mode with the FPU on and traps off. Built with -mflat, the code needs no register windows. */
    .section .reset, "ax"
    .global board_reset
board_reset:
    set 0x1F80, %g1
    wr %g1, %psr
    wr %g0, %wim
    set firmware_stack_top - 96, %sp  /* the ABI's smallest frame */
    st %g0, [%sp]
    ld [%sp], %fsr                    /* round to nearest, no floating-point traps */
    call firmware_boot
    nop

    .section .note.GNU-stack, "", @progbits
