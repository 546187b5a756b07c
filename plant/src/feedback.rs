//! A plant and a continuous law, wired by name and solved as one.

use crate::{Event, InvalidParameter, Layout, PlantError, Point, System};

pub fn too_late() -> PlantError {
    PlantError::new("a continuous controller can be attached only at time zero")
}

/// Where an input comes from.
#[derive(Clone, Copy)]
enum Wire {
    Outside(usize),
    /// An output of the other part.
    Across(usize),
}

#[derive(Clone)]
struct Part {
    system: Box<dyn System>,
    wires: Vec<Wire>,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    states: std::ops::Range<usize>,
}

impl Part {
    /// Adds the system's states to `whole`, and those of its inputs that are not `offered`.
    fn new(system: Box<dyn System>, offered: &[String], whole: &mut Layout) -> Self {
        let layout = system.layout();
        let wire = |name: &String| {
            let find = |names: &[String]| names.iter().position(|other| other == name);
            find(offered).map(Wire::Across).unwrap_or_else(|| {
                Wire::Outside(find(&whole.inputs).unwrap_or_else(|| {
                    whole.inputs.push(name.clone());
                    whole.inputs.len() - 1
                }))
            })
        };
        let wires = layout.inputs.iter().map(wire).collect();
        let first = whole.states.len();
        whole.states.extend_from_slice(&layout.states);
        whole.outputs.extend_from_slice(&layout.outputs);
        whole.guards.extend_from_slice(&layout.guards);
        Self {
            wires,
            inputs: vec![0.0; layout.inputs.len()],
            outputs: vec![0.0; layout.outputs.len()],
            states: first..whole.states.len(),
            system,
        }
    }

    fn connect(&mut self, outside: &[f64], across: &[f64]) {
        for (input, wire) in self.inputs.iter_mut().zip(&self.wires) {
            *input = match *wire {
                Wire::Outside(index) => outside[index],
                Wire::Across(index) => across[index],
            };
        }
    }

    fn observe(&mut self, at: Point) {
        let (state, inputs) = (&at.state[self.states.clone()], &self.inputs[..]);
        let at = Point {
            state,
            inputs,
            ..at
        };
        self.system.observe(at, &mut self.outputs);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        let at = Point {
            time: at.time,
            state: &at.state[self.states.clone()],
            inputs: &self.inputs,
        };
        let rates = &mut rates[self.states.clone()];
        self.system.evaluate(at, rates, guards);
    }

    /// Makes the system cross `guard`. If there is no guard, the system settles instead.
    fn change(&mut self, guard: Option<usize>, event: &mut Event) -> Result<(), PlantError> {
        let event = Event {
            time: event.time,
            state: &mut event.state[self.states.clone()],
            inputs: &self.inputs,
        };
        match guard {
            Some(guard) => self.system.cross(guard, event),
            None => self.system.settle(event),
        }
    }
}

#[derive(Clone)]
pub struct Feedback {
    plant: Part,
    law: Part,
    /// Whether the law reads the plant at all. A stimulus does not.
    closed: bool,
    layout: Layout,
}

impl Feedback {
    pub fn new(plant: Box<dyn System>, law: Box<dyn System>) -> Result<Self, PlantError> {
        let (of_plant, of_law) = (plant.layout().clone(), law.layout().clone());
        let mut driven = of_law.outputs.iter();
        if let Some(name) = driven.find(|name| !of_plant.inputs.contains(name)) {
            return Err(PlantError::new(format!(
                "the plant has no input {name:?} to drive; it has {:?}",
                of_plant.inputs
            )));
        }
        let mut direct = of_plant.direct.iter().map(|&at| &of_plant.outputs[at]);
        if let Some(name) = direct.find(|name| of_law.inputs.contains(name)) {
            return Err(PlantError::new(format!(
                "a continuous controller cannot read {name:?}, which follows the plant's inputs \
                 without a lag: that is an algebraic loop"
            )));
        }
        let mut layout = Layout::default();
        let plant = Part::new(plant, &of_law.outputs, &mut layout);
        let law = Part::new(law, &of_plant.outputs, &mut layout);
        let shifted = of_law.direct.iter().map(|at| at + of_plant.outputs.len());
        layout.direct = of_plant.direct.iter().copied().chain(shifted).collect();
        Ok(Self {
            closed: law.wires.iter().any(|wire| matches!(wire, Wire::Across(_))),
            plant,
            law,
            layout,
        })
    }

    /// Gives both parts their inputs.
    fn connect(&mut self, at: Point) {
        if self.closed {
            // The plant's inputs are stale here, but what the law reads does not depend on them.
            self.plant.inputs.fill(0.0);
            self.plant.observe(at);
        }
        self.law.connect(at.inputs, &self.plant.outputs);
        self.law.observe(at);
        self.plant.connect(at.inputs, &self.law.outputs);
    }

    fn connect_at(&mut self, event: &Event) {
        self.connect(Point {
            time: event.time,
            state: event.state,
            inputs: event.inputs,
        });
    }

    fn plant_guards(&self) -> usize {
        self.plant.system.layout().guards.len()
    }
}

impl System for Feedback {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn findings(&self) -> Vec<crate::PlantFinding> {
        self.plant.system.findings()
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        self.connect(at);
        self.plant.observe(at);
        let (of_plant, of_law) = outputs.split_at_mut(self.plant.outputs.len());
        of_plant.copy_from_slice(&self.plant.outputs);
        of_law.copy_from_slice(&self.law.outputs);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        self.connect(at);
        let (of_plant, of_law) = guards.split_at_mut(self.plant_guards());
        self.plant.evaluate(at, rates, of_plant);
        self.law.evaluate(at, rates, of_law);
    }

    fn next_stop(&self) -> f64 {
        let [plant, law] = [&self.plant, &self.law].map(|part| part.system.next_stop());
        plant.min(law)
    }

    fn settle(&mut self, mut event: Event) -> Result<(), PlantError> {
        self.connect_at(&event);
        self.law.change(None, &mut event)?;
        self.connect_at(&event);
        self.plant.change(None, &mut event)
    }

    fn cross(&mut self, guard: usize, mut event: Event) -> Result<(), PlantError> {
        match guard.checked_sub(self.plant_guards()) {
            Some(guard) => self.law.change(Some(guard), &mut event),
            None => self.plant.change(Some(guard), &mut event),
        }
    }

    fn retune(
        &mut self,
        name: &str,
        value: f64,
        state: &mut [f64],
    ) -> Result<(), InvalidParameter> {
        let mut set = |part: &mut Part, name| {
            let state = &mut state[part.states.clone()];
            part.system.retune(name, value, state)
        };
        // The plant may itself be under a law.
        match (set(&mut self.plant, name), name.strip_prefix("law.")) {
            (Err(_), Some(name)) => set(&mut self.law, name).map_err(|e| e.within(&["law"]))?,
            (outcome, _) => outcome?,
        }
        let [plant, law] = [&self.plant, &self.law].map(|part| &part.system.layout().guards[..]);
        self.layout.guards = [plant, law].concat();
        Ok(())
    }
}
