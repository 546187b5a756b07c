//! The rules that Unicorn cannot judge, with results worked out from the ARMv7-M and ARMv6-M manuals.

use crate::case::{CODE, Case, M0, M3, M4, M4F, Stored};
use crate::encodings::Word;
use crate::subject::Subject;
use vpil_isa::{
    AccessKind, Addressing, Branch, Class, Fault, Features, Flow, ItState, Op, Registers, Trap,
};

const SP: usize = Registers::SP;
const RAM: u32 = 0x2000_0100;
const CCR: u32 = 0xD14;

const LDREX: u32 = 0xE850_1F00; // ldrex r1, [r0]
const STREX: u32 = 0xE840_1200; // strex r2, r1, [r0]

fn case(features: Features, bits: u32, it: u8) -> Case {
    let mut regs = Registers {
        it: ItState(it),
        thumb: true,
        ..Registers::default()
    };
    regs.r[SP] = RAM;
    regs.r[Registers::PC] = CODE.start;
    Case::new(
        Word {
            bits,
            it: regs.it,
            features,
        },
        regs,
    )
}

/// A core whose registers from R0 up hold `values`.
fn core(features: Features, values: &[u32]) -> Subject {
    let mut subject = Subject::new(&case(features, 0, 0));
    subject.cpu.regs.r[..values.len()].copy_from_slice(values);
    subject
}

impl Subject {
    fn run(&mut self, bits: u32) -> Result<Flow, Trap> {
        self.execute(&case(self.cpu.config().features, bits, 0).instruction().op)
    }

    fn r(&self, number: usize) -> u32 {
        self.cpu.regs.r[number]
    }
}

fn unaligned(address: u32) -> Result<Flow, Trap> {
    Err(Fault::Unaligned(address).into())
}

#[test]
fn single_transfers_may_be_unaligned_unless_that_is_trapped() {
    let narrow = [
        0x6801, // ldr r1, [r0]
        0x6001, // str r1, [r0]
        0x8801, // ldrh r1, [r0]
        0x8001, // strh r1, [r0]
        0x5881, // ldr r1, [r0, r2]
        0x5E81, // ldrsh r1, [r0, r2]
    ];
    let wide = [
        0xF850_1B04, // ldr r1, [r0], #4
        0xF840_1E00, // strt r1, [r0]
        0xE8D0_F012, // tbh [r0, r2, lsl #1]
    ];
    for bits in narrow {
        assert_eq!(
            core(M0, &[RAM + 1]).run(bits),
            unaligned(RAM + 1),
            "{bits:x}"
        );
    }
    for bits in narrow.into_iter().chain(wide) {
        assert!(core(M3, &[RAM + 1]).run(bits).is_ok(), "{bits:x}");
        let mut trapping = core(M3, &[RAM + 1]);
        trapping.cpu.write_system(CCR, 1 << 3, u32::MAX).unwrap();
        assert_eq!(trapping.run(bits), unaligned(RAM + 1), "{bits:x}");
    }
    assert_eq!(core(M0, &[RAM + 2]).run(0x8801), Ok(Flow::Next));
    assert_eq!(core(M0, &[RAM + 3]).run(0x7801), Ok(Flow::Next)); // ldrb r1, [r0]
}

#[test]
fn all_other_transfers_must_be_aligned() {
    for (bits, offset) in [
        (0xC806, 2),      // ldm r0!, {r1, r2}
        (0xC006, 2),      // stm r0!, {r1, r2}
        (0xE9D0_1200, 2), // ldrd r1, r2, [r0]
        (0xE9C0_1200, 2), // strd r1, r2, [r0]
        (0xF8D0_F000, 2), // ldr pc, [r0]
        (LDREX, 2),
        (STREX, 2),
        (0xE8D0_1F5F, 1), // ldrexh r1, [r0]
        (0xE8C0_1F52, 1), // strexh r2, r1, [r0]
        (0xED90_0A00, 2), // vldr s0, [r0]
        (0xEC80_0A02, 2), // vstmia r0, {s0, s1}
    ] {
        assert_eq!(
            core(M4F, &[RAM + offset]).run(bits),
            unaligned(RAM + offset),
            "{bits:x}"
        );
        assert!(core(M4F, &[RAM + 2 * offset]).run(bits).is_ok(), "{bits:x}");
    }
}

#[test]
fn the_stack_pointer_has_no_low_bits() {
    for (bits, expected) in [
        (0x4685, 0x104),        // mov sp, r0
        (0x4485, RAM + 0x104),  // add sp, r0
        (0xF1AD_0D01, RAM - 4), // sub.w sp, sp, #1
        (0xF81D_1B07, RAM + 4), // ldrb r1, [sp], #7
    ] {
        let mut core = core(M3, &[0x107]);
        core.run(bits).unwrap();
        assert_eq!(core.r(SP), expected, "{bits:x}");
    }
}

#[test]
fn each_core_lacks_the_next_ones_instructions() {
    for (bits, lacks, has) in [
        (0xB100, M0, M3),      // cbz r0, .+4
        (0xBF08, M0, M3),      // it eq
        (0xB671, M0, M3),      // cpsid f
        (0xF000_B800, M0, M3), // b.w .+4
        (0xF3EF_8011, M0, M3), // mrs r0, basepri
        (LDREX, M0, M3),
        (0xF320_0007, M3, M4), // ssat16 r0, #8, r0
        (0xFA50_F080, M3, M4), // uxtab r0, r0, r0
        (0xFBC2_01C3, M3, M4), // smlald r0, r1, r2, r3
        (0xF380_8400, M3, M4), // msr apsr_g, r0
    ] {
        assert_eq!(
            core(lacks, &[]).run(bits),
            Err(Fault::Undefined.into()),
            "{bits:x}"
        );
        assert!(core(has, &[]).run(bits).is_ok(), "{bits:x}");
    }
}

#[test]
fn floating_point_needs_a_coprocessor() {
    for (features, expected) in [
        (M0, Err(Fault::Undefined.into())),
        (M3, Err(Fault::NoCoprocessor.into())),
        (M4, Err(Fault::NoCoprocessor.into())),
        (M4F, Ok(Flow::Next)),
    ] {
        assert_eq!(core(features, &[]).run(0xEE30_0A00), expected); // vadd.f32 s0, s0, s0
    }
}

#[test]
fn the_a_profile_is_undefined() {
    for bits in [
        0xB650,      // setend le
        0xF000_E800, // blx .+4
        0xE8D0_237F, // ldrexd r2, r3, [r0]
        0xF900_070F, // vst1.8 {d0}, [r0]
        0xF3DE_8F04, // subs pc, lr, #4
    ] {
        assert_eq!(
            case(M4F, bits, 0).instruction().op,
            Op::Undefined,
            "{bits:x}"
        );
    }
}

#[test]
fn armv6m_has_no_q_flag() {
    let mut core = core(M0, &[u32::MAX]);
    core.run(0xF380_8800).unwrap(); // msr apsr_nzcvq, r0
    assert_eq!(core.cpu.regs.apsr(), 0xF000_0000);
}

#[test]
fn barriers_and_loads_advance_an_it_block() {
    // ISB as the first of ITT NE, and `ldr r1, [r0]` as the last.
    for (bits, before, after) in [(0xF3BF_8F6F, 0x1C, 0x18), (0x6801, 0x18, 0)] {
        let case = case(M3, bits, before);
        assert_eq!(Subject::new(&case).step(&case).regs.it, ItState(after));
    }
}

#[test]
fn smlad_sets_q_by_the_whole_sum() {
    // The two products add up to 2^31.
    for (addend, sum, saturated) in [(u32::MAX, 0x7FFF_FFFF, false), (0, 0x8000_0000, true)] {
        let mut core = core(M4, &[0x8000_8000, addend]);
        core.run(0xFB20_1200).unwrap(); // smlad r2, r0, r0, r1
        assert_eq!((core.r(2), core.cpu.regs.saturated), (sum, saturated));
    }
}

#[test]
fn fixed_point_converts_to_the_nearest_float_in_any_mode() {
    let mut core = core(M4F, &[]);
    core.cpu.regs.fpscr = 3 << 22; // Towards zero.
    core.cpu.regs.s[0] = 0x7FFF_FFFF;
    core.run(0xEEBA_0AC8).unwrap(); // vcvt.f32.s32 s0, s0, #16
    assert_eq!(f32::from_bits(core.cpu.regs.s[0]), 32768.0);
}

#[test]
fn a_wide_list_may_hold_one_register() {
    let mut core = core(M3, &[0xAABB_CCDD]);
    core.run(0xE92D_0001).unwrap(); // stmdb sp!, {r0}
    let mut expected = Stored::default();
    expected.write(RAM - 4, 4, 0xAABB_CCDD);
    assert_eq!((core.r(SP), &core.memory.stored), (RAM - 4, &expected));

    core.run(0xE8BD_0002).unwrap(); // ldmia.w sp!, {r1}
    assert_eq!(
        (core.r(SP), core.r(1)),
        (RAM, core.memory.contents.read(RAM - 4, 4))
    );
}

#[test]
fn exclusives_take_the_stack_pointer_like_any_register() {
    let mut core = core(M3, &[RAM]);
    core.run(0xE850_DF00).unwrap(); // ldrex sp, [r0]
    assert_eq!(core.r(SP), core.memory.contents.read(RAM, 4) & !3);
}

#[test]
fn a_store_exclusive_needs_both_monitors_and_uses_up_the_reservation() {
    const CLREX: u32 = 0xF3BF_8F2F;
    // What runs first, whether the global reservation is lost; the status, and the calls to memory.
    for (before, lost, status, calls) in [
        (&[LDREX][..], false, 0, 1),
        (&[LDREX], true, 1, 1),
        (&[], false, 1, 0),
        (&[LDREX, CLREX], false, 1, 0),
        (&[LDREX, STREX], false, 1, 0),
    ] {
        let mut core = core(M3, &[RAM, 0, 7]);
        for &bits in before {
            core.run(bits).unwrap();
        }
        let earlier = core.memory.accesses.len();
        core.memory.reservation_lost = lost;
        core.run(STREX).unwrap();
        let accesses = &core.memory.accesses;
        assert_eq!(
            (core.r(2), accesses.len() - earlier, core.cpu.exclusive),
            (status, calls, false),
            "{before:x?}"
        );
        assert!(
            accesses
                .iter()
                .all(|access| access.kind == AccessKind::Exclusive)
        );
    }
}

#[test]
fn ldrt_and_strt_give_up_privilege() {
    let mut core = core(M3, &[RAM]);
    // ldr r1, [r0]; ldrt r1, [r0]; strbt r1, [r0]
    for (bits, privileged) in [(0x6801, true), (0xF850_1E00, false), (0xF800_1E00, false)] {
        core.run(bits).unwrap();
        assert_eq!(
            core.memory.accesses.pop().unwrap().privileged,
            privileged,
            "{bits:x}"
        );
    }
}

#[test]
fn only_bx_and_loads_return_from_an_exception() {
    const RETURN: u32 = 0xFFFF_FFF9;
    for (bits, returns) in [
        (0x4700, true),      // bx r0
        (0xBD00, true),      // pop {pc}
        (0xF85D_FB04, true), // ldr pc, [sp], #4
        (0x4780, false),     // blx r0
        (0x4687, false),     // mov pc, r0
    ] {
        for in_handler in [false, true] {
            let mut core = core(M3, &[RETURN]);
            if in_handler {
                core.cpu.pend_systick();
                core.cpu.begin_entry();
                while core.cpu.stage().is_some() {
                    core.cpu.advance(&mut core.memory).unwrap();
                }
            }
            core.memory.contents.place(core.r(SP), RETURN);
            let expected = if returns && in_handler {
                Flow::ExceptionReturn(RETURN)
            } else {
                Flow::Jump(RETURN)
            };
            assert_eq!(core.run(bits), Ok(expected), "{bits:x}");
        }
    }
}

#[test]
fn wfe_consumes_an_event_and_waits_without_one() {
    for (wfe, wfi, sev) in [
        (0xBF20, 0xBF30, 0xBF40),
        (0xF3AF_8002, 0xF3AF_8003, 0xF3AF_8004),
    ] {
        let mut core = core(M3, &[]);
        core.cpu.event = true;
        assert_eq!(core.run(wfi), Ok(Flow::WaitForInterrupt));
        assert_eq!(core.run(wfe), Ok(Flow::Next));
        assert_eq!(core.run(wfe), Ok(Flow::WaitForEvent));
        assert_eq!(core.run(sev), Ok(Flow::SendEvent));
    }
}

#[test]
fn division_by_zero_faults_on_request() {
    // sdiv r0, r0, r1; udiv r0, r0, r1
    for bits in [0xFB90_F0F1, 0xFBB0_F0F1] {
        let mut core = core(M3, &[5, 0]);
        core.cpu.write_system(CCR, 1 << 4, u32::MAX).unwrap();
        assert_eq!(
            (core.run(bits), core.r(0)),
            (Err(Fault::DivideByZero.into()), 5)
        );
    }
}

#[test]
fn usage_sorts_instructions_by_their_timing() {
    let next = CODE.start + 4;
    for (bits, class, branch) in [
        (0x2001, Class::Move, None),                    // movs r0, #1
        (0xF06F_0001, Class::Move, None),               // mvn r0, #1
        (0x4608, Class::Move, None),                    // mov r0, r1
        (0x0048, Class::Alu, None),                     // lsls r0, r1, #1
        (0x4348, Class::Multiply, None),                // muls r0, r1
        (0xFB01_3002, Class::MultiplyAccumulate, None), // mla r0, r1, r2, r3
        // umlal r0, r1, r2, r3
        (
            0xFBE2_0103,
            Class::LongMultiply {
                signed: false,
                accumulate: true,
                rn: 2,
                rm: 3,
            },
            None,
        ),
        // sdiv r0, r1, r2
        (
            0xFB91_F0F2,
            Class::Divide {
                signed: true,
                rn: 1,
                rm: 2,
            },
            None,
        ),
        (0x4800, Class::Load(Addressing::Literal), None), // ldr r0, [pc]
        (0x5088, Class::Store(Addressing::Register), None), // str r0, [r1, r2]
        (0xBD30, Class::LoadMultiple(3), Some(Branch::Load)), // pop {r4, r5, pc}
        (0xD000, Class::Alu, Some(Branch::Direct(next))), // beq .+4
        (0xF000_F800, Class::Alu, Some(Branch::Call(next))), // bl .+4
        (0x4770, Class::Alu, Some(Branch::Exchange(14))), // bx lr
        (0xBF00, Class::Nop, None),
        (0xF890_F000, Class::Hint, None), // pld [r0]
    ] {
        let usage = case(M4, bits, 0).instruction().usage();
        assert_eq!((usage.class, usage.branch), (class, branch), "{bits:x}");
    }
}
