//! The `stm32f405` preset, with a core that sleeps unless a test gives it a program.

use vpil_devices::serial::{Serial, SerialPort};
use vpil_devices::{Preset, Registry};
use vpil_isa::Size;
use vpil_platform::{
    Context, Description, DeviceError, DeviceFinding, Engine, Machine, NetId, Stop, Value,
};

pub const RCC: u32 = 0x4002_3800;
pub const CFGR: u32 = RCC + 8;
pub const GPIOA: u32 = 0x4002_0000;
pub const TIM1: u32 = 0x4001_0000;
pub const TIM2: u32 = 0x4000_0000;
pub const TIM3: u32 = 0x4000_0400;
pub const TIM8: u32 = 0x4001_0400;
pub const ADC1: u32 = 0x4001_2000;
pub const USART2: u32 = 0x4000_4400;
pub const SRAM: u32 = 0x2000_0000;

/// A timer's registers.
pub mod tim {
    pub const CR1: u32 = 0x00;
    pub const CR2: u32 = 0x04;
    pub const SMCR: u32 = 0x08;
    pub const DIER: u32 = 0x0C;
    pub const SR: u32 = 0x10;
    pub const EGR: u32 = 0x14;
    pub const CCMR1: u32 = 0x18;
    pub const CCMR2: u32 = 0x1C;
    pub const CCER: u32 = 0x20;
    pub const CNT: u32 = 0x24;
    pub const PSC: u32 = 0x28;
    pub const ARR: u32 = 0x2C;
    pub const RCR: u32 = 0x30;
    pub const CCR1: u32 = 0x34;
    pub const CCR2: u32 = 0x38;
    pub const CCR4: u32 = 0x40;
    pub const BDTR: u32 = 0x44;
    pub const DCR: u32 = 0x48;
    pub const DMAR: u32 = 0x4C;
    pub const OR: u32 = 0x50;
}

/// `wfi`, and a branch back to it.
pub const SLEEP: &[u16] = &[0xBF30, 0xE7FD];

pub fn description() -> Description {
    Preset::named("stm32f405").unwrap().description()
}

pub struct Bench {
    pub machine: Machine,
    description: Description,
    /// The nets whose edges are logged.
    watched: Vec<NetId>,
    /// The nets that get `volts`.
    analog: Vec<NetId>,
    /// The voltage on an analog pin at a tick.
    pub volts: fn(&str, u64) -> f64,
    /// Each sample that was asked for.
    pub samples: Vec<(u64, String)>,
}

impl Bench {
    /// At cycle 0, as at reset.
    pub fn at_reset(description: &Description, program: &[u16], engine: Engine) -> Self {
        let devices = Registry::default().build(description).unwrap();
        let mut machine = Machine::new(description, devices, engine).unwrap();
        let vectors = [0x1000u16, 0x2000, 0x0009, 0x0800].iter();
        let image: Vec<_> = vectors
            .chain(program)
            .flat_map(|half| half.to_le_bytes())
            .collect();
        machine.load(0x0800_0000, &image).unwrap();
        machine.reset().unwrap();
        machine.expect_host(true);
        Self {
            machine,
            description: description.clone(),
            watched: Vec::new(),
            analog: Vec::new(),
            volts: |_, _| 0.0,
            samples: Vec::new(),
        }
    }

    pub fn with_all_clocks(mut self) -> Self {
        self.set(RCC, &[(0x30, !0), (0x40, !0), (0x44, !0)]);
        self
    }

    pub fn new() -> Self {
        Self::at_reset(&description(), SLEEP, Engine::Blocks).with_all_clocks()
    }

    /// Acts on the far end of a serial port.
    pub fn serial<R: Default>(
        &mut self,
        name: &str,
        act: impl FnMut(&mut dyn Serial, &mut Context) -> R,
    ) -> R {
        let (_, port) = SerialPort::all(&self.description)
            .find(|it| it.0 == name)
            .unwrap();
        port.with(&mut self.machine, act)
    }

    pub fn net(&self, name: &str) -> NetId {
        self.machine.netlist().find(name).unwrap()
    }

    /// Runs up to a cycle, and lets the devices have their part of it.
    #[track_caller]
    pub fn at(&mut self, cycle: u64) -> &mut Self {
        loop {
            let stop = self.machine.run_until(cycle);
            assert!(matches!(stop, Stop::Reached | Stop::Device(_)), "{stop:?}");
            self.machine.drive(&[], false);
            while let Some(at) = self.machine.wanted_sample() {
                let names = self
                    .machine
                    .sampled_nets()
                    .map(|net| self.machine.netlist().name(net));
                self.samples.extend(names.map(|name| (at, name.to_owned())));
                self.machine.give_sample(&self.voltages(at));
            }
            if stop == Stop::Reached {
                return self;
            }
        }
    }

    fn voltages(&self, at: u64) -> Vec<(NetId, Value)> {
        let volts = |net| (self.volts)(self.machine.netlist().name(net), at);
        (self.analog.iter())
            .map(|&net| (net, Value::Varying(volts(net))))
            .collect()
    }

    pub fn try_write(&mut self, address: u32, size: Size, value: u32) -> Result<(), DeviceError> {
        self.machine.access(address, size, Some(value)).map(drop)
    }

    /// Writes registers at these offsets from `base`, in order.
    pub fn set(&mut self, base: u32, writes: &[(u32, u32)]) -> &mut Self {
        for (offset, value) in writes {
            self.try_write(base + offset, Size::Word, *value).unwrap();
        }
        self
    }

    #[track_caller]
    pub fn refuses(&mut self, address: u32, value: u32, words: &str) {
        let error = format!("{:?}", self.try_write(address, Size::Word, value));
        assert!(error.contains(words), "{error}");
    }

    pub fn peek(&self, address: u32) -> u32 {
        let mut word = [0; 4];
        self.machine.peek(0, address, &mut word).unwrap();
        u32::from_le_bytes(word)
    }

    /// Reads a register, and checks that a debugger would have seen the same.
    pub fn read(&mut self, address: u32) -> u32 {
        let seen = self.peek(address);
        let value = self.machine.access(address, Size::Word, None);
        assert_eq!(value, Ok(seen));
        seen
    }

    pub fn is_pending(&self, irq: u32) -> bool {
        self.peek(0xE000_E200 + irq / 32 * 4) >> (irq % 32) & 1 != 0
    }

    pub fn drive(&mut self, net: &str, level: bool) -> &mut Self {
        self.machine
            .drive(&[(self.net(net), Value::Level(level))], false);
        self
    }

    pub fn watch(&mut self, net: &str) -> &mut Self {
        self.watched.push(self.net(net));
        self.machine.probe_net(self.net(net));
        self
    }

    pub fn wire_analog(&mut self, names: &[&str], volts: fn(&str, u64) -> f64) -> &mut Self {
        self.analog = names.iter().map(|name| self.net(name)).collect();
        self.volts = volts;
        self.machine.drive(&self.voltages(0), false);
        self
    }

    /// The edges since the last call, such as `4:a0`: the tick, the wire, and 0, 1 or z.
    pub fn edges(&mut self) -> String {
        let mut edges = Vec::new();
        self.machine.drain_probes(&mut edges, &mut Vec::new());
        let wire = |net| self.watched.iter().position(|&it| it == net).unwrap() as u8;
        edges.sort_by_key(|edge| (edge.at, wire(edge.net)));
        let words = edges.iter().map(|edge| {
            let level = edge
                .value
                .level()
                .map_or('z', |high| if high { '1' } else { '0' });
            format!("{}:{}{level}", edge.at, char::from(b'a' + wire(edge.net)))
        });
        words.collect::<Vec<_>>().join(" ")
    }
}

impl Bench {
    /// Checks that devices have reported one thing, with these words in it, or nothing for `None`.
    #[track_caller]
    pub fn assert_misuse(&self, words: Option<&str>) {
        let findings = self.machine.device_findings();
        let is_meant = |it: &DeviceFinding| words.is_some_and(|words| it.message.contains(words));
        assert_eq!(findings.len(), usize::from(words.is_some()), "{findings:?}");
        assert!(
            findings
                .iter()
                .all(|it| it.check == "peripheral-misuse" && is_meant(it)),
            "{findings:?}"
        );
    }
}
