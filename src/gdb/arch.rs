//! The M-profile as GDB sees it: registers, their description, and the memory map.

use std::num::NonZeroUsize;

use gdbstub::arch::{Arch, RegId, Registers};
use vpil_isa::{Architecture, Cpu, DebugRegister};
use vpil_platform::Area;

/// GDB finds its unwinder for exception frames by the first two of these names.
const CORE: &str = "org.gnu.gdb.arm.m-profile";
const SYSTEM: &str = "org.gnu.gdb.arm.m-system";
const FLOAT: &str = "org.gnu.gdb.arm.vfp";

pub(super) enum MProfile {}

impl Arch for MProfile {
    type Usize = u32;
    type Registers = RegisterFile;
    type BreakpointKind = usize;
    type RegId = Number;
}

/// The bytes of all registers. Which there are depends on the core.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct RegisterFile(pub Vec<u8>);

impl Registers for RegisterFile {
    type ProgramCounter = u32;

    fn pc(&self) -> u32 {
        let words = self.0.as_chunks().0;
        (words.get(vpil_isa::Registers::PC)).map_or(0, |&word| u32::from_le_bytes(word))
    }

    fn gdb_serialize(&self, write_byte: impl FnMut(Option<u8>)) {
        self.0.iter().copied().map(Some).for_each(write_byte);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        self.0 = bytes.to_vec();
        Ok(())
    }
}

/// A position in [`registers`].
#[derive(Debug)]
pub(super) struct Number(pub usize);

impl RegId for Number {
    fn from_raw_id(id: usize) -> Option<(Self, Option<NonZeroUsize>)> {
        Some((Self(id), None))
    }
}

pub(super) struct Register {
    feature: &'static str,
    name: String,
    kind: &'static str,
    /// Its 32-bit parts, the lowest first.
    pub words: Vec<DebugRegister>,
}

/// The registers that `cpu` has.
pub(super) fn registers(cpu: &Cpu) -> Vec<Register> {
    use DebugRegister::*;
    let mut all = Vec::new();
    let mut add = |feature, name: &str, kind, words: &[DebugRegister]| {
        all.push(Register {
            feature,
            name: name.into(),
            kind,
            words: words.into(),
        });
    };
    for number in 0..13 {
        add(CORE, &format!("r{number}"), "uint32", &[Core(number)]);
    }
    add(CORE, "sp", "data_ptr", &[Core(13)]);
    add(CORE, "lr", "uint32", &[Core(14)]);
    add(CORE, "pc", "code_ptr", &[Core(15)]);
    add(CORE, "xpsr", "uint32", &[Xpsr]);
    add(SYSTEM, "msp", "data_ptr", &[Msp]);
    add(SYSTEM, "psp", "data_ptr", &[Psp]);
    add(SYSTEM, "primask", "uint32", &[Primask]);
    let features = cpu.config().features;
    if features.architecture > Architecture::V6M {
        add(SYSTEM, "basepri", "uint32", &[Basepri]);
        add(SYSTEM, "faultmask", "uint32", &[Faultmask]);
    }
    add(SYSTEM, "control", "uint32", &[Control]);
    if features.fpu {
        // GDB derives S0 to S31 from these.
        for number in 0..16 {
            let halves = [Single(2 * number), Single(2 * number + 1)];
            add(FLOAT, &format!("d{number}"), "ieee_double", &halves);
        }
        add(FLOAT, "fpscr", "uint32", &[Fpscr]);
    }
    all
}

pub(super) fn target_xml(registers: &[Register]) -> String {
    let mut xml = String::from(r#"<target version="1.0"><architecture>arm</architecture>"#);
    // Without this, GDB assumes the host's system, and steps by planting breakpoints.
    xml += "<osabi>none</osabi>";
    for group in registers.chunk_by(|one, other| one.feature == other.feature) {
        xml += &format!(r#"<feature name="{}">"#, group[0].feature);
        for register in group {
            let (name, kind, bits) = (&register.name, register.kind, 32 * register.words.len());
            let group = match register.feature {
                FLOAT => "float",
                _ => "general",
            };
            xml +=
                &format!(r#"<reg name="{name}" bitsize="{bits}" type="{kind}" group="{group}"/>"#);
        }
        xml += "</feature>";
    }
    xml + "</target>"
}

/// GDB refuses a map in which ranges overlap, so each starts where the one before has ended.
pub(super) fn memory_map_xml(areas: &[Area]) -> String {
    let (mut xml, mut covered) = (String::from("<memory-map>"), 0);
    for area in areas {
        let end = u64::from(area.base) + u64::from(area.bytes);
        let start = u64::from(area.base).max(covered);
        if start < end {
            let place = format!(r#"start="{start:#x}" length="{:#x}""#, end - start);
            xml += &match area.read_only {
                // With sectors of one byte, `load` erases only what it writes.
                true => format!(
                    r#"<memory type="flash" {place}><property name="blocksize">1</property></memory>"#
                ),
                false => format!(r#"<memory type="ram" {place}/>"#),
            };
            covered = end;
        }
    }
    xml + "</memory-map>"
}
