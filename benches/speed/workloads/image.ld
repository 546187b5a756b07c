ENTRY(start)
SECTIONS
{
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .bss 0x20000000 (NOLOAD) : { *(.bss*) }
    .data : { *(.data*) }
    ASSERT(SIZEOF(.data) == 0, "nothing would initialise .data")
    /DISCARD/ : { *(.ARM.exidx*) }
}
