//! Supplies and batteries: a voltage behind a resistance and RC pairs, with a link capacitor.

use crate::numbers::Curve;

#[derive(Clone, Debug)]
pub struct Source {
    /// The open-circuit voltage, by state of charge.
    pub open_circuit: Curve,
    pub resistance: f64,
    /// The state of charge, and the capacity in coulombs.
    pub charge: Option<(usize, f64)>,
    /// The state for the voltage across each pair, its resistance and its capacitance.
    pub pairs: Vec<(usize, f64, f64)>,
    /// The state for the link's voltage, and its capacitance.
    pub link: Option<(usize, f64)>,
    /// The current that the bridges draw.
    pub drawn: f64,
    /// The voltage and the current at its terminals.
    pub voltage: f64,
    pub current: f64,
}

impl Source {
    /// Finds the voltage and the current from what is `drawn`.
    pub fn evaluate(&mut self, state: &[f64], rates: &mut [f64]) {
        let charge = self.charge.map_or(0.0, |(index, _)| state[index]);
        let polarisation: f64 = self.pairs.iter().map(|pair| state[pair.0]).sum();
        let inner = self.open_circuit.at(charge) - polarisation;
        if let Some((index, capacitance)) = self.link {
            self.voltage = state[index];
            self.current = (inner - self.voltage) / self.resistance;
            rates[index] = (self.current - self.drawn) / capacitance;
        } else {
            self.current = self.drawn;
            self.voltage = inner - self.resistance * self.drawn;
        }
        if let Some((index, capacity)) = self.charge {
            rates[index] = -self.current / capacity;
        }
        for &(index, resistance, capacitance) in &self.pairs {
            rates[index] = (self.current - state[index] / resistance) / capacitance;
        }
    }
}
