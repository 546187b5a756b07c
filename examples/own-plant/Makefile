GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = pendulum.elf
LIBC = none

include $(GUEST)/vpil.mk
