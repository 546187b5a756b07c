GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = bldc-actuator.elf
CPU = m0plus
LIBC = none

include $(GUEST)/vpil.mk
