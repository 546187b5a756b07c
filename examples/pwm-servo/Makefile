GUEST ?= $(firstword $(wildcard guest ../../guest))
IMAGE = pwm-servo.elf
LIBC = none

include $(GUEST)/vpil.mk
