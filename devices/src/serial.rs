//! What the host needs from a port of any kind.
//!
//! A UART is [`Serial`]: it carries a console, whose bytes wait until the firmware has room for
//! them. A [`MessagePort`] carries a scenario's messages, which wait for nothing but the line.

mod messages;

use vpil_platform::{Context, Description, Device, DeviceId, Machine};

pub use self::messages::{Endpoint, FarEnd, Message, MessagePort, Reply, Sort};

use crate::stm32::OnBus;
use crate::stm32::usart::Usart;
use crate::{Model, Uart, arm};

/// The host is woken when this many bytes wait for it, or a line is complete.
const OUTPUT_BATCH: usize = 256;

/// The far end of a UART's wires.
pub trait Serial {
    /// The bytes sent since the last call.
    fn take_output(&mut self) -> Vec<u8>;

    /// The bytes that the firmware has written and the line has yet to carry, for a run's end.
    fn unsent(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Whether a byte could arrive now without one being lost. The device wakes the host when
    /// this becomes true.
    fn can_receive(&self) -> bool;

    /// Hands the receiver a byte.
    fn receive(&mut self, byte: u8, context: &mut Context);
}

type Action<'a> = &'a mut dyn FnMut(&mut dyn Serial, &mut Context);
type Access = fn(&mut Machine, DeviceId, Action);

/// The kinds of device that are UARTs.
const PORTS: &[(&str, Access)] = &[
    (Uart::KIND, access::<Uart>),
    (arm::Uart::KIND, access::<arm::Uart>),
    (OnBus::<Usart>::KIND, access::<OnBus<Usart>>),
];

fn access<D: Device + Serial>(machine: &mut Machine, id: DeviceId, act: Action) {
    machine.with_device(id, |device: &mut D, context| act(device, context));
}

/// One UART of a platform.
#[derive(Clone, Copy, Debug)]
pub struct SerialPort {
    /// The device.
    pub id: DeviceId,
    access: Access,
}

impl SerialPort {
    /// A platform's UARTs, with their names.
    pub fn all(description: &Description) -> impl Iterator<Item = (&str, Self)> {
        let devices = description.device.iter().enumerate();
        devices.filter_map(|(index, (name, device))| {
            let &(_, access) = PORTS.iter().find(|(kind, _)| *kind == device.kind)?;
            let id = DeviceId(index);
            Some((name.as_str(), Self { id, access }))
        })
    }

    /// Whether the device wakes the host before its first use, so that it needs no look until then.
    pub fn announces_itself(self, description: &Description) -> bool {
        let device = description.device.values().nth(self.id.0);
        device.is_some_and(|device| device.kind == OnBus::<Usart>::KIND)
    }

    /// Acts on this UART of `machine`.
    pub fn with<R: Default>(
        self,
        machine: &mut Machine,
        mut act: impl FnMut(&mut dyn Serial, &mut Context) -> R,
    ) -> R {
        let mut result = R::default();
        (self.access)(machine, self.id, &mut |uart, context| {
            result = act(uart, context);
        });
        result
    }
}

/// Adds a byte to those that wait for the host.
pub(crate) fn send(output: &mut Vec<u8>, byte: u8, context: &mut Context) {
    output.push(byte);
    if byte == b'\n' || output.len() >= OUTPUT_BATCH {
        context.wake_host();
    }
}
