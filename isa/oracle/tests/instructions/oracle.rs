//! Runs a case on Unicorn.
//!
//! Unicorn's memory hooks disturb IT blocks, so all but the code page is mapped as a device instead.
//! Its instruction count cannot stop it inside an IT block, but the BKPT after the instruction can.

use crate::case::{CODE, Case, Contents, Ending, M0, M3, Outcome, Stored};
use unicorn_engine::{
    Arch, ArmCpuModel, Context, Mode, Prot, RegisterARM, TlbType, Unicorn, uc_error,
};
use vpil_isa::{Access, Features, ItState, Registers, Size};

/// In the order of [`SPECIAL`](crate::case::SPECIAL).
const SPECIAL: [RegisterARM; 6] = [
    RegisterARM::PSP,
    RegisterARM::MSP,
    RegisterARM::PRIMASK,
    RegisterARM::BASEPRI,
    RegisterARM::FAULTMASK,
    RegisterARM::CONTROL,
];

/// Unicorn never reuses the space of translations that were dropped, so it is replaced this often.
const CASES_PER_ENGINE: u32 = 20_000;

#[derive(Default)]
struct World {
    contents: Contents,
    stored: Stored,
}

pub struct Oracle {
    engine: Unicorn<'static, World>,
    at_reset: Context,
    cases: u32,
}

fn core_register(number: usize) -> i32 {
    match number {
        Registers::SP => RegisterARM::SP.into(),
        Registers::LR => RegisterARM::LR.into(),
        Registers::PC => RegisterARM::PC.into(),
        _ => RegisterARM::R0 as i32 + number as i32,
    }
}

fn float_register(number: usize) -> i32 {
    RegisterARM::S0 as i32 + number as i32
}

impl Oracle {
    pub fn new(features: Features) -> Self {
        let model = match features {
            M0 => ArmCpuModel::CORTEX_M0,
            M3 => ArmCpuModel::CORTEX_M3,
            _ => ArmCpuModel::CORTEX_M4,
        } as i32;
        // Mode::MCLASS would force a Cortex-M33.
        let mut engine = Unicorn::new_with_data(Arch::ARM, Mode::THUMB, World::default()).unwrap();
        engine.ctl_set_cpu_model(model).unwrap();
        // Without the default memory map, a branch anywhere ends in the same way.
        engine.ctl_set_tlb_type(TlbType::VIRTUAL).unwrap();
        let (start, end) = (u64::from(CODE.start), u64::from(CODE.end));
        engine
            .mem_map(start, end - start, Prot::READ | Prot::EXEC)
            .unwrap();
        assert_eq!(engine.ctl_get_cpu_model(), Ok(model));
        let page: Vec<u8> = CODE
            .map(|address| Contents::default().byte(address))
            .collect();
        engine.mem_write(start, &page).unwrap();
        for (base, size) in [(0, start), (end, (1 << 32) - end)] {
            let read = move |engine: &mut Unicorn<World>, offset: u64, bytes: usize| {
                engine
                    .get_data()
                    .contents
                    .read((base + offset) as u32, bytes as u32)
                    .into()
            };
            let write =
                move |engine: &mut Unicorn<World>, offset: u64, bytes: usize, value: u64| {
                    engine.get_data_mut().stored.write(
                        (base + offset) as u32,
                        bytes as u32,
                        value as u32,
                    );
                };
            engine
                .mmio_map(base, size, Some(read), Some(write))
                .unwrap();
        }
        if features.fpu {
            // CONTROL.FPCA, lest the first floating-point instruction reset FPSCR.
            engine.reg_write(RegisterARM::CONTROL, 4).unwrap();
        }
        let at_reset = engine.context_init().unwrap();
        Self {
            engine,
            at_reset,
            cases: 0,
        }
    }

    /// `reservation` is an access to make with LDREX beforehand.
    pub fn step(&mut self, case: &Case, reservation: Option<Access>) -> Outcome {
        self.cases += 1;
        if self.cases > CASES_PER_ENGINE {
            *self = Self::new(case.word.features);
        }
        self.engine.context_restore(&self.at_reset).unwrap();
        *self.engine.get_data_mut() = World {
            contents: case.memory,
            stored: Stored::default(),
        };
        if let Some(access) = reservation {
            self.reserve(access);
        }
        self.set_state(case);
        let address = case.regs.pc();
        let result = self.run(address, case.memory.read(address, 4));
        let regs = self.registers(case.word.features);
        Outcome {
            ending: self.ending(result, regs.pc() == address && regs.thumb),
            regs,
            special: case
                .special
                .map(|_| SPECIAL.map(|register| self.get(register))),
            stored: std::mem::take(&mut self.engine.get_data_mut().stored),
        }
    }

    /// Runs the one instruction in the bytes of `code`, and puts the BKPTs back.
    fn run(&mut self, address: u32, code: u32) -> Result<(), uc_error> {
        self.patch(address, code);
        let result = self
            .engine
            .emu_start(u64::from(address | 1), u64::MAX, 0, 1);
        self.patch(address, Contents::default().read(address, 4));
        result
    }

    fn patch(&mut self, address: u32, code: u32) {
        let address = u64::from(address);
        self.engine.mem_write(address, &code.to_le_bytes()).unwrap();
        self.engine.ctl_remove_cache(address, address + 4).unwrap();
    }

    fn reserve(&mut self, access: Access) {
        let ldrex_r0_r0: u32 = match access.size {
            Size::Byte => 0xE8D0_0F4F,
            Size::Half => 0xE8D0_0F5F,
            Size::Word => 0xE850_0F00,
        };
        self.set(RegisterARM::R0, access.address);
        self.run(CODE.start, ldrex_r0_r0.rotate_left(16)).unwrap();
    }

    fn ending(&self, result: Result<(), uc_error>, stayed: bool) -> Ending {
        const SVC: u32 = 0x11;
        const DATA_ABORT: u32 = 0x25;
        const BKPT: u32 = 0x38;
        let exception_class = self.get(RegisterARM::ESR) >> 26;
        match result {
            Err(uc_error::EXCEPTION) if exception_class == SVC => Ending::SupervisorCall,
            // Whatever else stopped it belongs to the next instruction.
            _ if !stayed => Ending::Completed,
            // A store to the code page is never expected, and shows as a difference in PC.
            Ok(()) | Err(uc_error::WRITE_PROT) => Ending::Completed,
            Err(uc_error::INSN_INVALID) => Ending::Undefined,
            Err(uc_error::EXCEPTION) if exception_class == BKPT => Ending::Breakpoint,
            Err(uc_error::EXCEPTION) if exception_class == DATA_ABORT => Ending::Unaligned,
            Err(uc_error::EXCEPTION) if exception_class == 0 => Ending::NoCoprocessor,
            Err(error) => {
                panic!("Unicorn stopped with {error:?}, exception class {exception_class:#x}")
            }
        }
    }

    fn get(&self, register: impl Into<i32>) -> u32 {
        self.engine.reg_read(register).unwrap() as u32
    }

    fn set(&mut self, register: impl Into<i32>, value: u32) {
        self.engine.reg_write(register, value.into()).unwrap();
    }

    fn set_state(&mut self, case: &Case) {
        let regs = &case.regs;
        for number in 0..Registers::PC {
            self.set(core_register(number), regs.r[number]);
        }
        let it = u32::from(regs.it.0);
        self.set(
            RegisterARM::XPSR_NZCVQG,
            regs.apsr() | (it & 3) << 25 | 1 << 24 | (it >> 2) << 10,
        );
        if case.word.features.fpu {
            for (number, &bits) in regs.s.iter().enumerate() {
                self.set(float_register(number), bits);
            }
            self.set(RegisterARM::FPSCR, regs.fpscr);
        }
        for (register, value) in SPECIAL.into_iter().zip(case.special.into_iter().flatten()) {
            self.set(register, value);
        }
    }

    fn registers(&self, features: Features) -> Registers {
        let xpsr = self.get(RegisterARM::XPSR);
        let mut regs = Registers {
            r: std::array::from_fn(|number| self.get(core_register(number))),
            saturated: xpsr >> 27 & 1 != 0,
            greater_equal: (xpsr >> 16 & 0xF) as u8,
            it: ItState((xpsr >> 25 & 3 | (xpsr >> 10) << 2) as u8),
            thumb: xpsr >> 24 & 1 != 0,
            ..Registers::default()
        };
        regs.set_nzcv(xpsr);
        if features.fpu {
            regs.s = std::array::from_fn(|number| self.get(float_register(number)));
            regs.fpscr = self.get(RegisterARM::FPSCR);
        }
        regs
    }
}
