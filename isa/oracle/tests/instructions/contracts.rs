//! What engines and timing models rely on, for every encoding.

use crate::agreement::rng;
use crate::case::{Case, Ending, M0, M3, M4, M4F, Outcome, members};
use crate::encodings::ENCODINGS;
use crate::subject::Subject;
use crate::values;
use fastrand::Rng;
use vpil_isa::{
    Class, Fault, FloatClass, Flow, ItState, Refusal, Registers, Trap, decode, is_wide,
};

const ROUNDS: usize = 60;

/// Calls `check` with cases of every encoding whose condition passes.
fn for_every_encoding(mut check: impl FnMut(&mut Rng, Case)) {
    let mut rng = rng();
    for encoding in ENCODINGS.iter().cycle().take(ROUNDS * ENCODINGS.len()) {
        let case = Case::of_encoding(&mut rng, encoding);
        if case.regs.passes(case.instruction().condition) {
            check(&mut rng, case);
        }
    }
}

fn outcome(case: &Case) -> Outcome {
    Subject::new(case).step(case)
}

fn changed(before: &[u32], after: &[u32]) -> u32 {
    before
        .iter()
        .zip(after)
        .enumerate()
        .map(|(number, (before, after))| u32::from(before != after) << number)
        .sum()
}

#[test]
fn usage_names_all_that_changes() {
    for_every_encoding(|_, case| {
        let (instruction, mut subject) = (case.instruction(), Subject::new(&case));
        let (usage, before) = (instruction.usage(), subject.cpu.regs);
        let flow = subject.execute(&instruction.op);
        let after = subject.cpu.regs;

        let core = u32::from(usage.writes | usage.writeback);
        assert_eq!(changed(&before.r, &after.r) & !core, 0, "{case:x?}");
        assert_eq!(
            changed(&before.s, &after.s) & !usage.float_writes,
            0,
            "{case:x?}"
        );
        assert!(
            usage.sets_flags || before.apsr() >> 28 == after.apsr() >> 28,
            "{case:x?}"
        );
        assert!(
            usage.branch.is_some() || !matches!(flow, Ok(Flow::Jump(_))),
            "{case:x?}"
        );
        assert_eq!(
            (after.pc(), after.thumb, after.it),
            (before.pc(), before.thumb, before.it),
            "{case:x?}"
        );
        assert_eq!(
            (usage.reads | usage.writes | usage.writeback) >> Registers::PC,
            0,
            "{case:x?}"
        );
    });
}

#[test]
fn registers_that_usage_omits_do_not_matter() {
    for_every_encoding(|rng, case| {
        let usage = case.instruction().usage();
        let expected = outcome(&case);
        // With special registers the case sets SP again, and a failed instruction writes nothing.
        let fixed = u32::from(case.special.is_some()) << Registers::SP | 1 << Registers::PC;
        let completed = if expected.ending == Ending::Completed {
            u32::MAX
        } else {
            0
        };
        let addend = usage.class == Class::Float(FloatClass::MultiplyAccumulate);
        let unread = !(u32::from(usage.reads) | fixed) & 0xFFFF;
        let unread_float = !(usage.float_reads | if addend { usage.float_writes } else { 0 });

        let mut altered = case.clone();
        members(unread).for_each(|number| altered.regs.r[number] = rng.u32(..) & !3);
        members(unread_float).for_each(|number| altered.regs.s[number] = rng.u32(..));
        let mut actual = outcome(&altered);
        for number in members(unread & !(u32::from(usage.writes) & completed)) {
            actual.regs.r[number] = case.regs.r[number];
        }
        for number in members(unread_float & !(usage.float_writes & completed)) {
            actual.regs.s[number] = case.regs.s[number];
        }
        assert_eq!(actual, expected, "{case:x?}");
    });
}

#[test]
fn addresses_depend_on_the_address_registers_alone() {
    for_every_encoding(|rng, case| {
        let instruction = case.instruction();
        let usage = instruction.usage();
        let accesses = |regs| {
            let mut subject = Subject::new(&Case {
                regs,
                special: None,
                ..case.clone()
            });
            let result = subject.execute(&instruction.op);
            (subject.memory.accesses, result.err())
        };
        let mut altered = case.regs;
        // PC is among those altered: decoding has already used it.
        members((!usage.address_reads).into()).for_each(|number| altered.r[number] = rng.u32(..));
        assert_eq!(accesses(altered), accesses(case.regs), "{case:x?}");
        assert_eq!(usage.address_reads & !usage.reads, 0, "{case:x?}");
    });
}

#[test]
fn a_trap_changes_nothing_and_memory_is_called_at_most_once() {
    let mut refused = 0;
    for_every_encoding(|_, case| {
        let bus_error = (
            Refusal::BusError(0x1234),
            Trap::Fault(Fault::DataBusError(0x1234)),
        );
        for (refusal, trap) in [(Refusal::Retry, Trap::Retry), bus_error] {
            let mut subject = Subject::new(&case);
            let before = subject.cpu.clone();
            subject.memory.refusal = Some(refusal);
            let result = subject.execute(&case.instruction().op);
            assert!(result.is_ok() || subject.cpu == before, "{case:x?}");

            let asked = std::mem::take(&mut subject.memory.accesses);
            if !asked.is_empty() {
                refused += 1;
                assert_eq!(result, Err(trap), "{case:x?}");
                subject.memory.refusal = None;
                assert_eq!(subject.step(&case), outcome(&case), "{case:x?}");
                assert_eq!(
                    (asked.len(), &asked),
                    (1, &subject.memory.accesses),
                    "{case:x?}"
                );
            }
        }
    });
    assert!(
        refused > 50 * ROUNDS,
        "only {refused} accesses were refused"
    );
}

#[test]
fn any_bits_decode_at_any_address_in_any_state() {
    let mut rng = rng();
    for features in [M0, M3, M4, M4F] {
        for first in 0..=u16::MAX {
            for _ in 0..if is_wide(first) { 200 } else { 4 } {
                let (address, it) = (
                    values::integer(&mut rng) & !1,
                    ItState(values::field(&mut rng, 8) as u8),
                );
                let instruction = decode(first, rng.u16(..), address, it, features);
                assert_eq!(instruction.size, if first >> 11 > 0b11100 { 4 } else { 2 });
                assert!(features.fpu || !matches!(instruction.usage().class, Class::Float(_)));
            }
        }
    }
}
