GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = two-mass.elf
LIBC = none

include $(GUEST)/vpil.mk
