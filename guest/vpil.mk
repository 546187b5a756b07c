# Builds one firmware image for vpil. Set what differs from these defaults, then include this file.
GUEST      ?= $(patsubst %/,%,$(dir $(lastword $(MAKEFILE_LIST))))
IMAGE      ?= firmware.elf
SOURCES    ?= $(sort $(wildcard *.c *.cpp *.S))
HEADERS    ?= $(wildcard *.h *.hpp)
# m0plus, m3 or m4f. The preset shared-bus has m4f cores.
CPU        ?= m4f
OPTIMIZE   ?= -O2
# newlib, or none for an image without a C library.
LIBC       ?= newlib
MEMORY     ?= $(GUEST)/ld/generic.ld
CROSS      ?= arm-none-eabi-
WARNINGS   ?= -Wall -Wextra -Werror
# STACK_SIZE, in bytes for each core, replaces the memory file's.
# FLAGS and LIBS go to the compiler last. CFLAGS is left alone: it is usually meant for the host.

vpil_cpu_m0plus := -mcpu=cortex-m0plus
vpil_cpu_m3     := -mcpu=cortex-m3
vpil_cpu_m4f    := -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard
vpil_cpu        := $(or $(vpil_cpu_$(CPU)),$(error CPU is "$(CPU)", but must be m0plus, m3 or m4f))

# The functions that libc/newlib_locks.c wraps.
vpil_locked      := _vfprintf_r _vfiprintf_r _svfprintf_r vfprintf puts fputs putchar putc fputc fwrite fflush
vpil_libs_newlib := $(vpil_locked:%=-Wl,--wrap=%) $(if $(filter %.cpp %.cc,$(SOURCES)),-lstdc++) -lm
vpil_libs_none   := -nostdlib -lgcc
vpil_libs        := $(or $(vpil_libs_$(LIBC)),$(error LIBC is "$(LIBC)", but must be newlib or none))

vpil_sources := $(sort $(wildcard $(addprefix $(GUEST)/,start/*.c threads/*.c libc/$(LIBC)*.c)))
vpil_headers := $(wildcard $(GUEST)/*/*.h $(GUEST)/include/*/*.h)

# An image holds no path of the machine that built it. Of maps that match, GCC takes the last.
vpil_paths := -ffile-prefix-map=/usr/=usr/ -ffile-prefix-map="$$PWD"=. -ffile-prefix-map=$(GUEST)=guest

$(IMAGE): $(SOURCES) $(HEADERS) $(vpil_sources) $(vpil_headers) $(MEMORY) $(GUEST)/ld/sections.ld $(MAKEFILE_LIST)
	$(CROSS)gcc -mthumb $(vpil_cpu) $(OPTIMIZE) -g $(WARNINGS) -I$(GUEST)/include $(vpil_paths) \
	  -ffunction-sections -fdata-sections -nostartfiles -Wl,--gc-sections,-z,max-page-size=4 \
	  $(STACK_SIZE:%=-Wl,--defsym=vpil_stack_size=%) -T $(MEMORY) -T $(GUEST)/ld/sections.ld \
	  $(FLAGS) $(SOURCES) $(vpil_sources) $(LIBS) $(vpil_libs) -o $@

.PHONY: clean
clean:
	rm -f $(IMAGE)
