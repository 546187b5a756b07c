GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = ignition-overrun.elf
CPU = m4f
OPTIMIZE = -O0
LIBC = none

include $(GUEST)/vpil.mk
