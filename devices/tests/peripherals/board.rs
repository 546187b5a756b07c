//! The bench with parts around its chip. All its clocks run at 16 MHz.

use std::collections::BTreeMap;

use vpil_platform::description::DeviceDescription;
use vpil_platform::{Description, Engine, Value};

use crate::bench::*;

/// `parts` is what a platform file has below `device`.
pub fn board(parts: &str) -> Description {
    let parts: BTreeMap<String, DeviceDescription> = toml::from_str(parts).unwrap();
    let mut description = description();
    description.device.extend(parts);
    description
}

impl Bench {
    pub fn on_board(description: &Description) -> Self {
        Self::at_reset(description, SLEEP, Engine::Blocks).with_all_clocks()
    }

    pub fn pass(&mut self, cycles: u64) -> &mut Self {
        self.at(self.machine.now() + cycles)
    }

    /// Polls a register until it has these bits, and gives the cycle.
    #[track_caller]
    pub fn wait_for_bits(&mut self, address: u32, bits: u32) -> u64 {
        for _ in 0..20_000 {
            if self.read(address) & bits == bits {
                return self.machine.now();
            }
            self.pass(1);
        }
        panic!("{address:#x} stays {:#x}", self.peek(address))
    }

    pub fn carried(&self, net: &str) -> Value {
        self.machine.net_value(self.net(net))
    }

    pub fn feed(&mut self, net: &str, number: f64) -> &mut Self {
        let value = (self.net(net), Value::Varying(number));
        self.machine.drive(&[value], false);
        self
    }

    /// Asserts a net's voltage to a millivolt, and whether it varies with the plant.
    #[track_caller]
    pub fn assert_volts(&self, net: &str, volts: f64, varies: bool) {
        let value = self.carried(net);
        let is_near = value.volts().is_some_and(|it| (it - volts).abs() < 1e-3);
        assert!(
            is_near && matches!(value, Value::Varying(_)) == varies,
            "{value:?}"
        );
    }

    /// One transfer in mode 1 on the nets `cs`, `sck`, `mosi` and `miso`, in no time.
    pub fn bit_bang(&mut self, word: u32, bits: u32) -> u32 {
        self.drive("sck", false).drive("cs", false);
        let answer = (0..bits).rev().fold(0, |answer, bit| {
            self.drive("sck", true).drive("mosi", word >> bit & 1 != 0);
            let level = self.carried("miso").is_high();
            self.drive("sck", false);
            answer << 1 | u32::from(level)
        });
        self.drive("cs", true);
        answer
    }
}
