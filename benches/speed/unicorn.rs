//! Unicorn as a simulator that runs an image to its exit. The benchmark starts itself again for it.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;
use unicorn_engine::{Arch, ArmCpuModel, Mode, Prot, RegisterARM, Unicorn, uc_error};

const FLASH_ALIASES: [u64; 2] = [0, 0x0800_0000];
const SEMIHOSTING_CALL: [u8; 2] = [0xAB, 0xBE];

const SYS_OPEN: u64 = 0x01;
const SYS_WRITE: u64 = 0x05;
const SYS_EXIT: u64 = 0x18;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Style {
    Bare,
    /// One instruction a call, as cores that contend would need.
    Stepped,
}

impl Style {
    /// The image follows these.
    pub fn arguments(self) -> [String; 3] {
        let name = self.to_possible_value().unwrap();
        ["--unicorn", name.get_name(), "--image"].map(String::from)
    }
}

type Engine = Unicorn<'static, ()>;

pub fn main(style: Style, image: &Path) -> Result<(), uc_error> {
    let mut unicorn = machine(&std::fs::read(image).unwrap())?;
    let [stack, mut next] = words(&unicorn, 0)?;
    unicorn.reg_write(RegisterARM::SP, stack)?;
    loop {
        let ended = unicorn.emu_start(next | 1, u64::MAX, 0, usize::from(style == Style::Stepped));
        next = unicorn.pc_read()?;
        if ended.is_ok() {
            continue;
        }
        if unicorn.mem_read_as_vec(next, 2)? != SEMIHOSTING_CALL {
            return ended;
        }
        match unicorn.reg_read(RegisterARM::R0)? {
            SYS_OPEN => {}
            SYS_WRITE => {
                let [_, address, length] = words(&unicorn, unicorn.reg_read(RegisterARM::R1)?)?;
                let bytes = unicorn.mem_read_as_vec(address, length as usize)?;
                std::io::stdout().write_all(&bytes).unwrap();
            }
            SYS_EXIT => break,
            _ => return ended,
        }
        next += 2;
    }
    Ok(())
}

fn machine(image: &[u8]) -> Result<Engine, uc_error> {
    // Mode::MCLASS would force a Cortex-M33.
    let mut unicorn = Unicorn::new(Arch::ARM, Mode::THUMB)?;
    unicorn.ctl_set_cpu_model(ArmCpuModel::CORTEX_M4 as i32)?;
    for base in FLASH_ALIASES {
        unicorn.mem_map(base, 0x2_0000, Prot::READ | Prot::EXEC)?;
        unicorn.mem_write(base, image)?;
    }
    unicorn.mem_map(0x2000_0000, 0x2_0000, Prot::READ | Prot::WRITE)?;
    // Plain memory stands in for the system registers.
    unicorn.mem_map(0xE000_0000, 0x1_0000, Prot::READ | Prot::WRITE)?;
    Ok(unicorn)
}

fn words<const N: usize>(unicorn: &Engine, address: u64) -> Result<[u64; N], uc_error> {
    let bytes = unicorn.mem_read_as_vec(address, 4 * N)?;
    let word = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]).into();
    Ok(std::array::from_fn(word))
}
