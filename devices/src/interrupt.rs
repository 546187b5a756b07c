//! A device's interrupt line, which reaches each core separately.

use vpil_platform::{Context, MAX_CORES, Signal};

/// One interrupt line. Masks have bit n set for core n; bits of absent cores are ignored.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    /// `None` if the line is not connected.
    irq: Option<u16>,
    present: u16,
    high: u16,
}

impl Line {
    pub(crate) fn new(cores: usize, irq: Option<u16>) -> Self {
        Self {
            irq,
            present: ((1u32 << cores.min(MAX_CORES)) - 1) as u16,
            high: 0,
        }
    }

    /// Holds the line high on `cores`, and low on the others.
    pub(crate) fn hold(&mut self, cores: u16, context: &mut Context) {
        let Some(irq) = self.irq else { return };
        let wanted = cores & self.present;
        for (cores, high) in [(self.high & !wanted, false), (wanted & !self.high, true)] {
            if cores != 0 {
                context.signal(Signal::Level { cores, irq, high });
            }
        }
        self.high = wanted;
    }

    /// Makes the interrupt pending once on `cores`.
    pub(crate) fn pulse(&self, cores: u16, context: &mut Context) {
        let cores = cores & self.present;
        if let Some(irq) = self.irq
            && cores != 0
        {
            context.signal(Signal::Pulse { cores, irq });
        }
    }
}
