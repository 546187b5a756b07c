/* The STM32F407xG. Programs stay in sectors 0 to 4, so that they may erase the others. */
MEMORY
{
    FLASH : ORIGIN = 0x08000000, LENGTH = 128K
    RAM : ORIGIN = 0x20000000, LENGTH = 128K
}
