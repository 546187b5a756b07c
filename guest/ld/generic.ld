/* The memories of the presets m0plus, m3, m4f and shared-bus. */
MEMORY
{
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw)  : ORIGIN = 0x20000000, LENGTH = 4M
}

/* For each core. */
PROVIDE(vpil_stack_size = 64K);
