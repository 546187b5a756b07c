GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = ignition.elf
CPU = m4f
OPTIMIZE = -O2
LIBC = none

include $(GUEST)/vpil.mk
