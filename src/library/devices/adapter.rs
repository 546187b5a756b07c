//! A program's device as one of the platform's.

use std::fmt;
use std::sync::Arc;

use vpil_devices::register::{read_lanes, write_lanes};
use vpil_devices::{Kind, Setup};
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{self as platform, Change, Context, Interest, View};

use super::context::TIMER_HZ;
use super::setup::Declared;
use super::{Device, DeviceContext, DeviceError, DeviceSetup, Port};

type Outcome<T = ()> = Result<T, platform::DeviceError>;

pub(super) fn kind<D: Device>(name: &str) -> Kind {
    Kind {
        name: name.into(),
        summary: "A device of this program's own",
        parameters: |_| schemars::json_schema!({ "type": "object" }),
        make: Arc::new(|setup| Ok(Box::new(Adapter::<D>::new(setup)?))),
    }
}

#[derive(Clone)]
struct Adapter<D> {
    device: D,
    name: Arc<str>,
    clock: platform::Port,
    declared: Arc<Declared>,
}

impl<D: Device> Adapter<D> {
    fn new(setup: &mut Setup) -> Result<Self, Invalid> {
        let mut outer = DeviceSetup {
            setup,
            declared: Declared::default(),
            asked: Vec::new(),
        };
        let made = D::new(&mut outer);
        let DeviceSetup {
            declared, asked, ..
        } = outer;
        let device = made.map_err(|error| match &error.parameter {
            Some(name) => setup.invalid(&["parameters", name], error.message),
            None => setup.invalid(&[], error.message),
        })?;
        if let Some(key) = setup
            .parameter_table()
            .keys()
            .find(|key| !asked.contains(key))
        {
            return Err(setup.unknown_parameter(key, &asked));
        }
        Ok(Self {
            device,
            name: setup.name().into(),
            clock: setup.oscillator(TIMER_HZ),
            declared: Arc::new(declared),
        })
    }

    fn call(
        &mut self,
        context: &mut Context,
        call: impl FnOnce(&mut D, &mut DeviceContext) -> Result<(), DeviceError>,
    ) {
        let mut outer = DeviceContext {
            context,
            clock: self.clock,
            declared: &self.declared,
        };
        if let Err(error) = call(&mut self.device, &mut outer) {
            context.fail(platform::DeviceError::Misuse(format!(
                "{}: {error}",
                self.name
            )));
        }
    }

    fn word(&self, offset: u32) -> Outcome<u32> {
        let word = (offset < self.declared.span).then(|| self.device.peek(offset & !3));
        word.flatten().ok_or(platform::DeviceError::Bus)
    }
}

impl<D: Device> platform::Device for Adapter<D> {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        let word = self.word(offset)?;
        self.call(context, |it, context| it.after_read(offset & !3, context));
        Ok(read_lanes(word, offset))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        let word = write_lanes(self.word(offset)?, offset, size, value);
        self.call(context, |it, context| it.write(offset & !3, word, context));
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.word(offset).ok()
    }

    /// The device starts once the others have driven their first values, so that it can read them.
    fn power_on(&mut self, context: &mut Context) {
        context.call_when_settled();
    }

    fn settled(&mut self, context: &mut Context) {
        for &port in &self.declared.inputs {
            context.listen(port, Interest::Immediate);
        }
        self.call(context, D::start);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        self.call(context, |it, context| it.input(Port(change.port), context));
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        self.call(context, |it, context| it.timer(token as u8, context));
    }

    fn duplicate(&self) -> Box<dyn platform::Device> {
        Box::new(self.clone())
    }
}

impl<D> fmt::Debug for Adapter<D> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}
