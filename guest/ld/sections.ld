/* Lays a program out in the regions CODE and RAM, which a memory file such as generic.ld defines.
 *
 * RAM, from the bottom: data, bss, the heap growing up, threads' stacks growing down, and one
 * stack of vpil_stack_size bytes for each core that the platform has, core 0's at the top. */
ENTRY(Reset_Handler)

SECTIONS
{
    .text :
    {
        KEEP(*(.vectors))
        *(.text .text.*)
    } > CODE

    .rodata : { *(.rodata .rodata.*) } > CODE
    .ARM.extab : { *(.ARM.extab .ARM.extab.*) } > CODE

    .ARM.exidx :
    {
        __exidx_start = .;
        *(.ARM.exidx .ARM.exidx.*)
        __exidx_end = .;
    } > CODE

    .init_array : ALIGN(4)
    {
        __init_array_start = .;
        KEEP(*(.preinit_array))
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*)))
        KEEP(*(.init_array))
        __init_array_end = .;
    } > CODE

    .fini_array : ALIGN(4)
    {
        __fini_array_start = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.fini_array.*)))
        KEEP(*(.fini_array))
        __fini_array_end = .;
    } > CODE

    .data : ALIGN(4)
    {
        vpil_data_start_ = .;
        *(.data .data.*)
        . = ALIGN(4);
        vpil_data_end_ = .;
    } > RAM AT > CODE
    vpil_data_image_ = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(4)
    {
        vpil_bss_start_ = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        vpil_bss_end_ = .;
    } > RAM AT > RAM

    .noinit (NOLOAD) : ALIGN(8)
    {
        *(.noinit .noinit.*)
        . = ALIGN(8);
        vpil_heap_start_ = .;
    } > RAM

    vpil_stack_top_ = ORIGIN(RAM) + LENGTH(RAM);
    ASSERT(vpil_stack_size % 8 == 0, "vpil_stack_size must be a multiple of 8")
    ASSERT(vpil_heap_start_ + vpil_stack_size <= vpil_stack_top_, "the data leave no room in RAM for a stack")
}
