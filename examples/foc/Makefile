# This firmware is for the bare chip, so it uses nothing of vpil's guest library.
CROSS    ?= arm-none-eabi-
OPTIMIZE ?= -O2

foc.elf: main.c control.c start.c control.h stm32f405.h stm32f405.ld Makefile
	$(CROSS)gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard $(OPTIMIZE) -g \
	  -Wall -Wextra -Werror -fno-math-errno -ffile-prefix-map=/usr/=usr/ -ffile-prefix-map="$$PWD"=. \
	  -nostdlib -Wl,-z,max-page-size=4 -T stm32f405.ld $(FLAGS) $(filter %.c,$^) -o $@

.PHONY: clean
clean:
	rm -f foc.elf
