//! The MPU comes to forbid something that a hot loop does well after its start.

use vpil_platform::Stop;

use super::{Firmware, OWN_DATA, SEMIHOSTING, Setting, compare_hot};
use crate::assembler::{BX_LR, Code, HI};
use crate::instructions::OWN;
use crate::platform::FLASH;
use crate::system::{CONTROL, MPU_CTRL, MPU_RBAR};

const FUNCTION: u32 = FLASH + 0x2000;
const ITERATIONS: u32 = 240;
/// The last iterations take a detour, which runs on into one granule and reads a literal in
/// another.
const DETOURS: u32 = 50;
const DETOUR_CODE: u32 = FUNCTION + 0x40;
const LITERAL: u32 = FUNCTION + 0x80;
/// The loop walks up to this with so many iterations left.
const FAR_DATA: u32 = OWN_DATA + 0x200;
const LEFT_AT_DATA: u32 = ITERATIONS - 0x200 / 4;

/// MPU_RASR (ARMv7-M ARM, B3.5.9) of 32 bytes.
const NO_ACCESS: u32 = 4 << 1 | 1;
const PRIVILEGED: u32 = 1 << 24 | NO_ACCESS;
const FULL_ACCESS: u32 = 3 << 24 | NO_ACCESS;
const READ_ONLY: u32 = 6 << 24 | NO_ACCESS;
const NEVER_EXECUTE: u32 = 1 << 28 | FULL_ACCESS;
/// 256 bytes, whose first two eighths are left out.
const NO_ACCESS_AFTER_64_BYTES: u32 = 0b11 << 8 | 7 << 1 | 1;

type Access = (u32, u32);
const LDR: Access = (0xF8D4, 0);
const STR: Access = (0xF8C4, 0);
const STRT: Access = (0xF844, 0x0E00);
const LDRD: Access = (0xE9D4, 0x0100);

fn function((first, second): Access) -> Code {
    let mut code = Code::new(FUNCTION, true);
    code.mov(4, OWN);
    code.repeat(ITERATIONS, |code| {
        code.wide(first, second);
        code.adds(4, 4);
        code.cmp(5, DETOURS);
        let mostly = code.forward(HI);
        code.load_literal(0, LITERAL);
        while code.here() <= DETOUR_CODE {
            code.adds(2, 1);
        }
        code.align(32);
        code.bind(mostly);
    });
    code.narrow(BX_LR);
    code
}

fn set_region(code: &mut Code, number: u32, base: u32, attributes: u32) {
    code.set_word(MPU_RBAR, base | 0x10 | number);
    code.set_word(MPU_RBAR + 4, attributes);
}

/// First the MPU is switched on with the region in place, and later the region comes while it is
/// on.
#[track_caller]
fn expect_faults(
    access: Access,
    (base, attributes): (u32, u32),
    privileged: bool,
    iterations_left: u32,
) {
    for setting in Setting::ALL {
        let mut firmware = Firmware::new();
        firmware.others.push(function(access));
        let code = &mut firmware.main;
        set_region(code, 0, 0, FULL_ACCESS | 31 << 1);
        for _ in 0..2 {
            (0..3).for_each(|_| code.call(FUNCTION));
            set_region(code, 1, base, attributes);
            code.set_word(MPU_CTRL, 1);
            if !privileged {
                code.call(FUNCTION);
                code.movs(0, 1);
                code.msr(CONTROL, 0);
            }
            code.call(FUNCTION);
            // A core that has had no fault gets its privilege back as well.
            code.narrow(0xDF00);
        }
        let handler = &mut firmware.handler;
        handler.narrow(SEMIHOSTING);
        set_region(handler, 1, 0, 0);
        handler.movs(0, 0);
        handler.msr(CONTROL, 0);

        let views = compare_hot(&firmware.into_case(setting.platform(), 60_000), 15);
        let faults: Vec<_> = (views.iter())
            .filter(|view| view.stop == Stop::Semihosting { core: 0 })
            .map(|view| &view.cores[0].cpu)
            .filter(|cpu| cpu.exception_number() == 3)
            .map(|cpu| cpu.regs.r[5])
            .collect();
        assert_eq!(faults, [iterations_left; 2], "{setting:?}");
    }
}

#[test]
fn data_is_forbidden() {
    expect_faults(LDR, (FAR_DATA, NO_ACCESS), true, LEFT_AT_DATA);
    expect_faults(STR, (FAR_DATA, READ_ONLY), true, LEFT_AT_DATA);
    expect_faults(LDRD, (FAR_DATA, NO_ACCESS), true, LEFT_AT_DATA + 1);
    let subregions = (FAR_DATA, NO_ACCESS_AFTER_64_BYTES);
    expect_faults(STR, subregions, true, LEFT_AT_DATA - 64 / 4);
    expect_faults(LDR, (LITERAL, NO_ACCESS), true, DETOURS);
}

#[test]
fn code_is_forbidden() {
    expect_faults(STR, (DETOUR_CODE, NEVER_EXECUTE), true, DETOURS);
    expect_faults(STR, (DETOUR_CODE, NO_ACCESS), true, DETOURS);
}

#[test]
fn privilege_is_lacking() {
    expect_faults(STRT, (FAR_DATA, PRIVILEGED), true, LEFT_AT_DATA);
    expect_faults(LDR, (FAR_DATA, PRIVILEGED), false, LEFT_AT_DATA);
    expect_faults(STR, (DETOUR_CODE, PRIVILEGED), false, DETOURS);
}
