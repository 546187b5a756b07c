//! The master through which a scenario's messages reach a chip that is an SPI slave.
//!
//! A message is one transfer, in *steps* of half a period. NSS falls a period before the first
//! bit, rises a period after the last, and then stays high for at least a period.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::units::Frequency;
use vpil_platform::{Context, Interest, Port, Value};

use super::{NANOSECONDS, OnBoard, Part, is_high};
use crate::Setup;
use crate::serial::{FarEnd, MessagePort, Sort};

/// The steps in each of the three pauses.
const PAUSE: u64 = 2;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The rate of its clock.
    frequency: Frequency,
    /// 2 × CPOL + CPHA.
    #[serde(default)]
    mode: u8,
}

#[derive(Clone, Debug)]
struct Transfer {
    /// The bytes to send. Each received bit replaces the bit that was sent.
    bytes: Vec<u8>,
    /// The nanosecond of its first step, and the steps since.
    start: u64,
    step: u64,
}

#[derive(Clone, Debug, Default)]
pub struct SpiMaster {
    clock: Port,
    nss: Port,
    sck: Port,
    mosi: Port,
    miso: Port,
    hz: u64,
    cpol: bool,
    cpha: bool,
    far_end: FarEnd,
    transfer: Option<Transfer>,
    is_selecting: bool,
    /// Whether SCK is away from its idle level.
    is_pulsing: bool,
    data_out: bool,
}

impl Part for SpiMaster {
    const KIND: &str = "spi-master";
    const SUMMARY: &str = "An SPI master that sends a scenario's messages, highest bit first";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let (hz, mode) = (parameters.frequency.0, parameters.mode);
        let is_possible = (1..=100_000_000).contains(&hz);
        setup.require(is_possible, "frequency", "must be from 1 Hz to 100 MHz")?;
        setup.require(mode < 4, "mode", "must be from 0 to 3")?;
        let [nss, sck, mosi, miso] = setup.ports(["NSS", "SCK", "MOSI", "MISO"]);
        Ok(Self {
            clock: setup.oscillator(NANOSECONDS),
            nss,
            sck,
            mosi,
            miso,
            hz,
            cpol: mode & 2 != 0,
            cpha: mode & 1 != 0,
            ..Self::default()
        })
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        let Some(transfer) = &mut self.transfer else {
            return;
        };
        transfer.step += 1;
        let end = PAUSE + 16 * transfer.bytes.len() as u64;
        self.is_pulsing = false;
        if (PAUSE..end).contains(&transfer.step) {
            let (bit, samples) = (
                (transfer.step - PAUSE) / 2,
                (transfer.step - PAUSE) % 2 == 1,
            );
            let (byte, mask) = (&mut transfer.bytes[bit as usize / 8], 0x80 >> (bit % 8));
            self.is_pulsing = samples != self.cpha;
            self.data_out = *byte & mask != 0;
            if samples && self.data_out != is_high(self.miso, &context.view()) {
                *byte ^= mask;
            }
        } else if transfer.step == end + PAUSE {
            self.is_selecting = false;
            self.far_end.hear(transfer.bytes.clone().into(), context);
        } else if transfer.step == end + 2 * PAUSE {
            self.transfer = None;
        }
    }

    fn update(&mut self, context: &mut Context) {
        if self.transfer.is_none()
            && let Some(message) = self.far_end.queue.pop_front()
        {
            self.is_selecting = true;
            self.transfer = Some(Transfer {
                bytes: message.bytes,
                start: context.edges(self.clock),
                step: 0,
            });
        }
        if let Some(Transfer { start, step, .. }) = self.transfer {
            let hz = self.far_end.baud.map_or(self.hz, u64::from).max(1);
            let due = start + ((step + 1) * NANOSECONDS).div_ceil(2 * hz);
            context.schedule_edge(self.clock, due, 0, Interest::Immediate);
        }
        context.drive(self.sck, Value::Level(self.cpol != self.is_pulsing));
        context.drive(self.nss, Value::Level(!self.is_selecting));
        context.drive(self.mosi, Value::Level(self.data_out));
    }

    fn heap_bytes(&self) -> usize {
        self.far_end.heap_bytes() + self.transfer.as_ref().map_or(0, |it| it.bytes.len())
    }
}

impl MessagePort for OnBoard<SpiMaster> {
    const SORT: Sort = Sort::Spi;

    fn far_end(&self) -> &FarEnd {
        &self.0.far_end
    }

    fn change_far_end(&mut self, context: &mut Context, change: &mut dyn FnMut(&mut FarEnd)) {
        change(&mut self.0.far_end);
        self.0.update(context);
    }
}
