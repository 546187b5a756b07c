/* Fits vpil's presets, and QEMU's MPS2 and micro:bit. The rest of RAM is laid out in cases.h. */
MEMORY {
    code : ORIGIN = 0, LENGTH = 256K
    ram : ORIGIN = 0x20000000, LENGTH = 4K
}
ENTRY(reset)
SECTIONS {
    .text : {
        KEEP(*(.vectors))
        *(.text* .rodata*)
        . = ALIGN(4);
        cases_start = .;
        KEEP(*(.cases))
        cases_end = .;
    } > code
    .bss (NOLOAD) : {
        bss_start = .;
        *(.bss*)
        . = ALIGN(4);
        bss_end = .;
    } > ram
    .data : { *(.data*) } > ram
    /DISCARD/ : { *(.ARM.exidx*) }
}
ASSERT(SIZEOF(.data) == 0, "start-up does not initialise data")
