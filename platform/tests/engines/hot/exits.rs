//! Compiled code leaves in the middle of a block or of a chain, and must leave the right state.

use vpil_platform::Stop;

use super::{Firmware, OWN_DATA, SEMIHOSTING, STACKED_PC, Setting, compare_hot};
use crate::assembler::{BX_LR, Code, NE, SP};
use crate::instructions::OWN;
use crate::platform::{DATA, FLASH, LOW_RAM, Platform};
use crate::system::{CCR, SYSTICK};

const UDIV_R0_R7_R0: (u32, u32) = (0xFBB7, 0xF0F0);

/// One iteration in 64 divides by zero, which sends it to the interpreter after it has counted.
#[test]
fn a_store_before_the_exit_is_made_once() {
    const ITERATIONS: u32 = 2000;
    for setting in Setting::ALL {
        let mut firmware = Firmware::new();
        firmware.main.str(0, OWN, 0);
        firmware.main.repeat(ITERATIONS, |code| {
            code.work();
            code.lsls(0, 5, 26);
            code.wide(UDIV_R0_R7_R0.0, UDIV_R0_R7_R0.1);
        });
        let views = compare_hot(&firmware.into_case(setting.platform(), 50_000), 70);
        assert_eq!(views.last().unwrap().words(OWN_DATA, 1), [ITERATIONS]);
    }
}

#[test]
fn an_unaligned_access_comes_to_trap() {
    const UNALIGN_TRP: u32 = 1 << 3;
    const FUNCTION: u32 = FLASH + 0x2000;
    let (mut firmware, mut function) = (Firmware::new(), Code::new(FUNCTION, true));
    // The address is unaligned once fewer than 128 iterations are left.
    function.repeat(255, |code| {
        code.lsrs(4, 5, 7);
        code.adds(4, 3);
        code.add(4, OWN);
        code.ldr(0, 4, 0);
    });
    function.narrow(BX_LR);
    firmware.others.push(function);
    (0..4).for_each(|_| firmware.main.call(FUNCTION));
    firmware.main.set_word(CCR, UNALIGN_TRP);
    firmware.main.call(FUNCTION);
    firmware.handler.narrow(SEMIHOSTING);
    firmware.handler.set_word(CCR, 0);
    let views = compare_hot(&firmware.into_case(Setting::Alone.platform(), 20_000), 70);
    let fault = views.iter().find(|view| view.stop != Stop::Reached);
    assert_eq!(fault.unwrap().cores[0].cpu.regs.r[5], 127);
}

/// A long iteration after short ones often reaches beyond SysTick. It ends with a load from the
/// oldest line of a set, which must still be the oldest when the handler brings another line in.
#[test]
fn cache_hits_beyond_an_interrupt_are_taken_back() {
    const WAY_BYTES: u32 = 1024;
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    code.set_word(SYSTICK + 4, 1500);
    code.set_word(SYSTICK, 7);
    code.constant(6, LOW_RAM + DATA);
    code.repeat(300, |code| {
        code.movs(3, 20);
        let short = code.here();
        code.subs(3, 1);
        code.branch(NE, short, false);
        for _ in 0..10 {
            code.movs(0, 1);
            code.wide(UDIV_R0_R7_R0.0, UDIV_R0_R7_R0.1);
        }
        code.lsls(4, 5, 30);
        code.lsrs(4, 4, 30 - WAY_BYTES.ilog2());
        code.add(4, 6);
        code.ldr(0, 4, 0);
    });
    code.set_word(SYSTICK, 0);
    let handler = &mut firmware.handler;
    handler.constant(0, LOW_RAM + DATA + 4 * WAY_BYTES);
    handler.ldr(0, 0, 0);
    handler.mov(0, SP);
    handler.ldr(0, 0, STACKED_PC);
    handler.fold(9, 0);
    let cache = format!("[dcache]\nsize = {}\nline = 32\nways = 4", 4 * WAY_BYTES);
    let platform = Platform::fixed(1, &format!("path = 'direct'\n{cache}"));
    compare_hot(&firmware.into_case(platform, 70_000), 60);
}

/// Chains of every length end with a slow store, which keeps the bus from the next fetch.
#[test]
fn a_store_outlasts_its_chain() {
    const SLOW: u32 = 0x3000_0000;
    let (mut firmware, mut function) = (Firmware::new(), Code::new(LOW_RAM, true));
    function.narrow(BX_LR);
    firmware.others.push(function);
    let code = &mut firmware.main;
    code.constant(4, SLOW);
    code.constant(6, LOW_RAM | 1);
    code.repeat(1024, |code| {
        code.lsrs(3, 5, 6);
        code.adds(3, 24);
        let top = code.here();
        code.subs(3, 1);
        code.branch(NE, top, false);
        code.str(5, 4, 0);
        code.end_block();
        code.blx(6);
    });
    let slow = format!("[memory.slow]\nbase = {SLOW}\nsize = 1024\nwait_states = 12");
    let more = format!("path = 'direct'\n{slow}\n[bus]\ntopology = 'shared'");
    compare_hot(&firmware.into_case(Platform::fixed(1, &more), 130_000), 70);
}
