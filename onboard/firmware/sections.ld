/* The firmware's layout. A board's linker script defines the regions ROM and RAM, then includes this file. */
ENTRY(board_reset)

SECTIONS
{
    .text : { KEEP(*(.reset)) *(.text .text.*) } > ROM
    .rodata : ALIGN(8) { *(.rodata .rodata.* .srodata .srodata.*) } > ROM
    .ARM.exidx : { *(.ARM.exidx*) } > ROM

    /* First in RAM, so that an overflow runs out of memory and not into the variables. */
    .stack (NOLOAD) : ALIGN(16)
    {
        firmware_stack_bottom = .;
        . += DEFINED(firmware_stack_size) ? firmware_stack_size : 16K;
        firmware_stack_top = .;
    } > RAM

    .data : ALIGN(8)
    {
        firmware_data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(8);
        firmware_data_end = .;
    } > RAM AT > ROM
    firmware_data_source = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(8)
    {
        firmware_bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(8);
        firmware_bss_end = .;
    } > RAM

    /DISCARD/ : { *(.eh_frame .note.* .comment) }
}
