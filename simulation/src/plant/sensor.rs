//! What a real sensor does to a signal: delay, noise, quantisation and faults, in that order.

use std::collections::VecDeque;

use vpil_base::error::Result;
use vpil_base::random::Stream;
use vpil_scenario::signals::{FaultKind, FaultTable, Sampling};
use vpil_scenario::time::{Time, Window, has_come, next_of};

#[derive(Clone)]
struct Fault {
    window: Window,
    /// `None` until a sensor that sticks where it stands has done so.
    value: Option<f64>,
    probability: f64,
    stream: Stream,
}

#[derive(Clone)]
pub(super) struct Sensor {
    /// The period of its loop, if that is known ahead.
    period: Option<Time>,
    phase: f64,
    delay: f64,
    /// The signal since `delay` ago, as points of time and value.
    history: VecDeque<[f64; 2]>,
    noise: f64,
    stream: Stream,
    resolution: Option<f64>,
    faults: Vec<Fault>,
}

impl Sensor {
    /// Makes the model of one of a loop's sensors.
    pub fn new(sampling: &Sampling, slot: usize) -> Result<Self> {
        let (keys, slot) = (&sampling.sensors[slot], slot.to_string());
        let refusal = |key: &[&str], cause: &str| {
            let key = [&["sensors", &slot], key].concat();
            sampling.table.error_at(&key, cause)
        };
        let noise = keys.noise.unwrap_or(0.0);
        if !(noise.is_finite() && noise >= 0.0) {
            return Err(refusal(&["noise"], "must be a finite number, 0 or more"));
        }
        if (keys.resolution).is_some_and(|step| !(step.is_normal() && step > 0.0)) {
            return Err(refusal(&["resolution"], "must be a finite number above 0"));
        }
        let identity = format!("{}\0{}", sampling.name, keys.name);
        let seeded = Stream(0).with(keys.seed.unwrap_or(0));
        let stream = seeded.named(&identity);

        let fault = |(index, keys): (usize, &FaultTable)| {
            let refusal = |key, cause| refusal(&["faults", &index.to_string(), key], cause);
            let probability = keys.probability.unwrap_or(1.0);
            if keys.probability.is_some() && keys.kind != FaultKind::Dropout {
                return Err(refusal("probability", "only a dropout has one"));
            }
            if !(0.0..=1.0).contains(&probability) {
                return Err(refusal("probability", "must be from 0 to 1"));
            }
            if keys.value.is_some_and(|value| !value.is_finite()) {
                return Err(refusal("value", "must be a finite number"));
            }
            Ok(Fault {
                window: Window::new(keys.from, keys.to).map_err(|cause| refusal("to", cause))?,
                value: (keys.value).or((keys.kind == FaultKind::Dropout).then_some(0.0)),
                probability,
                stream: stream.with(!(index as u64)),
            })
        };
        let faults = keys.faults.iter().enumerate().map(fault);
        Ok(Self {
            period: sampling.period,
            phase: sampling.phase.seconds(),
            delay: keys.delay.map_or(0.0, Time::seconds),
            history: VecDeque::new(),
            noise,
            stream,
            resolution: keys.resolution,
            faults: faults.collect::<Result<_>>()?,
        })
    }

    /// Whether it must see the signal between releases too.
    pub fn has_memory(&self) -> bool {
        self.delay > 0.0 || self.faults.iter().any(|fault| fault.value.is_none())
    }

    /// The next instant at which it must see the signal.
    pub fn next_stop(&self, now: f64) -> f64 {
        let sticking = self.faults.iter().filter(|fault| fault.value.is_none());
        let onsets = sticking.flat_map(|fault| [fault.window.from - self.delay, fault.window.from]);
        let period = self.period.filter(|_| self.delay > 0.0);
        let tap = |phase: f64| match now + self.delay - phase {
            ..0.0 => period.map(|_| phase - self.delay),
            since => period.map(|period| period.next_multiple(since) + phase - self.delay),
        };
        // Without firmware, a loop is sampled with no phase.
        next_of(onsets.chain(tap(0.0)).chain(tap(self.phase)), now)
    }

    /// The reading at `now`, when the signal is `truth`. Time never goes back.
    pub fn measure(&mut self, now: f64, truth: f64) -> f64 {
        let mut reading = self.delayed(now, truth);
        if self.noise > 0.0 {
            reading += self.noise * self.stream.at(now).normal();
        }
        if let Some(step) = self.resolution {
            reading = (reading / step).round_ties_even() * step;
        }
        for fault in &mut self.faults {
            if fault.window.contains(now) && fault.stream.at(now).uniform() <= fault.probability {
                reading = *fault.value.get_or_insert(reading);
            }
        }
        reading
    }

    fn delayed(&mut self, now: f64, truth: f64) -> f64 {
        if self.delay == 0.0 {
            return truth;
        }
        // Each point is filed under the time at which it emerges.
        self.history.push_back([now + self.delay, truth]);
        let is_past = |&[time, _]: &[f64; 2]| !has_come(now, time);
        while self.history.get(1).is_some_and(is_past) {
            self.history.pop_front();
        }
        let [start, value] = self.history[0];
        match self.history.get(1) {
            _ if has_come(now, start) => value,
            Some(&[end, next]) if has_come(end, now) => next,
            Some([end, next]) => value + (next - value) * (now - start) / (end - start),
            None => value,
        }
    }
}
