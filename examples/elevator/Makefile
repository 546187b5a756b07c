GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = elevator.elf
LIBC = none

include $(GUEST)/vpil.mk
