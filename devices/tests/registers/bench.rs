//! One device of a four-core platform, without the cores.

use std::any::Any;

use vpil_devices::Preset;
use vpil_isa::Size;
use vpil_platform::{
    Context, Cycle, Description, Device, DeviceError, DeviceId, Effects, EventQueue, Nets, Signal,
    View,
};

fn preset(wanted: &str) -> Description {
    Preset::named(wanted).unwrap().description()
}

/// The `m4f` preset with four cores.
pub fn description() -> Description {
    Description {
        cores: 4,
        ..preset("m4f")
    }
}

pub struct Bench {
    device: Box<dyn Device>,
    now: Cycle,
    nets: Nets,
    pub events: EventQueue,
    /// The core that makes the accesses.
    pub core: usize,
    /// What the latest call asked for.
    pub effects: Effects,
    /// The cores on which the interrupt line is high.
    pub high: u16,
}

impl Bench {
    pub fn new(kind: &str) -> Self {
        Self::of(&description(), kind)
    }

    pub fn of_preset(name: &str, kind: &str) -> Self {
        Self::of(&preset(name), kind)
    }

    fn of(description: &Description, kind: &str) -> Self {
        let id = vpil_devices::find(description, kind).next().unwrap();
        let mut devices = vpil_devices::build(description).unwrap();
        Self {
            device: devices.list.remove(id.0),
            nets: Nets::new(devices.netlist, description.clock.0),
            now: 0,
            events: EventQueue::new(description.core_speed),
            core: 0,
            effects: Effects::default(),
            high: 0,
        }
    }

    fn call<R>(&mut self, act: impl FnOnce(&mut dyn Device, &mut Context) -> R) -> R {
        self.effects = Effects::default();
        let (events, effects) = (&mut self.events, &mut self.effects);
        let view = View::new(self.now, self.now, self.core, &self.nets);
        let mut context = Context::new(view, DeviceId(0), events, effects);
        let result = act(self.device.as_mut(), &mut context);
        for signal in &self.effects.signals {
            if let Signal::Level { cores, high, .. } = *signal {
                self.high = self.high & !cores | if high { cores } else { 0 };
            }
        }
        result
    }

    /// Acts on the device as the host does.
    pub fn host<D: Device, R>(&mut self, act: impl FnOnce(&mut D, &mut Context) -> R) -> R {
        self.call(|device, context| act((device as &mut dyn Any).downcast_mut().unwrap(), context))
    }

    /// Moves on to a cycle, delivering the events that are due by then.
    pub fn at(&mut self, cycle: Cycle) -> &mut Self {
        while let Some(event) = self.events.pop_due(cycle) {
            self.now = event.at;
            self.call(|device, context| device.event(event.token, context));
        }
        self.now = cycle;
        self
    }

    pub fn on(&mut self, core: usize) -> &mut Self {
        self.core = core;
        self
    }

    pub fn try_read(&mut self, offset: u32, size: Size) -> Result<u32, DeviceError> {
        self.call(|device, context| device.read(offset, size, context))
    }

    pub fn try_write(&mut self, offset: u32, size: Size, value: u32) -> Result<(), DeviceError> {
        self.call(|device, context| device.write(offset, size, value, context))
    }

    fn peek(&self, offset: u32) -> Option<u32> {
        let view = View::new(self.now, self.now, self.core, &self.nets);
        self.device.peek(offset, &view)
    }

    /// Reads a word, and checks that a debugger would have seen the same.
    pub fn read(&mut self, offset: u32) -> u32 {
        let seen = self.peek(offset);
        let value = self.try_read(offset, Size::Word).unwrap();
        assert_eq!(seen, Some(value));
        value
    }

    pub fn write(&mut self, offset: u32, value: u32) {
        self.try_write(offset, Size::Word, value).unwrap();
    }

    #[track_caller]
    pub fn refuses_read(&mut self, offset: u32, cause: &str) {
        assert_misuse(self.try_read(offset, Size::Word).map(drop), cause);
    }

    #[track_caller]
    pub fn refuses_write(&mut self, offset: u32, value: u32, cause: &str) {
        assert_misuse(self.try_write(offset, Size::Word, value), cause);
    }

    /// Checks that `register` takes words only, and that nothing answers at `holes`.
    pub fn check_decoding(&mut self, register: u32, holes: &[u32]) {
        assert_misuse(self.try_read(register, Size::Byte).map(drop), "has 8 bits");
        assert_misuse(self.try_write(register, Size::Half, 0), "has 16 bits");
        for &hole in holes {
            assert_eq!(self.try_read(hole, Size::Word), Err(DeviceError::Bus));
            assert_eq!(self.try_write(hole, Size::Word, 0), Err(DeviceError::Bus));
            assert_eq!(self.peek(hole), None);
        }
    }
}

#[track_caller]
fn assert_misuse(result: Result<(), DeviceError>, cause: &str) {
    assert!(
        matches!(&result, Err(DeviceError::Misuse(text)) if text.contains(cause)),
        "{result:?}"
    );
}
