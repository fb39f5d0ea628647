/*
 * Code in ROM, data in RAM, the stack at the end of RAM. The addresses come as symbols from the
 * target's file. Sizes are checked after the link, so that an error can give both figures.
 */
ENTRY(board_reset)

SECTIONS
{
    .text board_rom : {
        KEEP(*(.start))
        *(.text .text.* .rodata .rodata.* .srodata .srodata.*)
        . = ALIGN(8);
    }
    .ARM.exidx : { *(.ARM.exidx*) . = ALIGN(8); }
    board_data_source = .;
    .data board_ram : AT(board_data_source) {
        board_data = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(8);
        board_data_end = .;
    }
    .bss (NOLOAD) : {
        board_bss = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(8);
        board_bss_end = .;
    }
    end = .;
    board_stack_top = board_ram + board_ram_size;
}
