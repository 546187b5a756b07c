//! Which nets a timer listens to, and which of its events the cores must wait for.
//!
//! The problem: PWM has many edges, and few of them can reach a core. An event is *awaited* if it
//! can lead to an interrupt, a DMA request, or a change on a net with an immediate interest. The
//! others are deferred.
//!
//! The invariant: what is awaited follows from the registers as written and from the interests of
//! others. No event can add to it, so a deferred event never schedules an immediate one.

use vpil_platform::{Context, Interest, Port, View};

use super::fields::*;
use super::inputs::{BKIN, ETR, INPUTS, ITR0};
use super::{Edges, FIRST_COMPLEMENT, Master, OUTPUTS, Timer};
use crate::stm32::field_of;

/// Its events: the next edge at which anything happens, and the next that is awaited.
const NEXT: u32 = 0;
const NEXT_AWAITED: u32 = 1;
/// The edges of a clock that OR has put on an input.
const CLOCK_RISES: u32 = 2;
const CLOCK_FALLS: u32 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Ports {
    pub clock: Port,
    pub outputs: [Option<Port>; OUTPUTS],
    pub inputs: [Option<Port>; INPUTS],
    pub remap: Option<Remap>,
    pub trgo: Port,
    pub interrupts: [Port; 5],
    /// By the bits of SR.
    pub requests: [Port; 7],
}

/// An input that a field of OR switches between sources.
#[derive(Clone, Copy, Debug)]
pub struct Remap {
    pub input: usize,
    pub field: u32,
    /// By the field's value. `None` is a source that is not modelled.
    pub sources: [Option<Port>; 4],
}

/// What is worked out anew when the set-up or the interests of others change.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wiring {
    /// Bit n: it listens to input n.
    inputs: u32,
    /// Whether anything that it does is awaited.
    is_awaited: bool,
    /// Bit n: the matches of channel n are awaited.
    matches: u32,
    /// Bit n: so are the edges on its outputs, which dead time delays.
    outputs: u32,
    /// The next edge of a clock on the remapped input.
    clock_edge: Option<(Port, u64)>,
}

impl Wiring {
    fn input_interest(&self) -> Interest {
        match self.is_awaited {
            true => Interest::Immediate,
            false => Interest::Deferred,
        }
    }
}

impl Timer {
    pub(super) fn input_port(&self, input: usize) -> Option<Port> {
        match self.ports.remap {
            Some(remap) if remap.input == input => {
                remap.sources[field_of(self.or, remap.field) as usize]
            }
            _ => self.ports.inputs[input],
        }
    }

    /// Takes the levels of the inputs that it has not listened to, as if they had always been there.
    pub(super) fn read_unused_inputs(&mut self, view: &View) {
        let used = self.wiring.inputs;
        for input in (0..INPUTS).filter(|input| used >> input & 1 == 0) {
            let port = self.input_port(input);
            self.levels[input] = port.is_some_and(|port| view.value(port).is_high());
        }
        self.preset_filters(!used);
    }

    pub(super) fn rewire(&mut self, context: &mut Context) {
        let view = context.view();
        let is_awaited = |port| view.interest(port) == Interest::Immediate;
        let inputs = (0..INPUTS).filter(|&input| self.uses_input(input));
        let inputs: u32 = inputs.map(|input| 1 << input).sum();
        let (mut driven, mut outputs) = (0, 0);
        for (index, channel) in self.channels().iter().enumerate() {
            // MOE and COM are left out, since an event can change them.
            if channel.is_output() && (channel.enables | channel.active_enables) & (CCE | CCNE) != 0
            {
                let pair = self.ports.outputs[index..].iter().step_by(FIRST_COMPLEMENT);
                driven |= 1 << index;
                outputs |= u32::from(pair.flatten().any(|&port| is_awaited(port))) << index;
            }
        }
        let trgo = is_awaited(self.ports.trgo).then(|| self.master());
        let is_awaited = self.dier != 0 || outputs != 0 || trgo.is_some();
        // An output that comes back as an input can lead to all that the timer does.
        outputs |= driven & inputs;
        let for_trgo = match trgo {
            Some(Master::Reference(index)) => 1 << index,
            Some(Master::ComparePulse) => 1,
            _ => 0,
        };
        let enables = self.dier | field_of(self.dier, DMA_ENABLES);
        self.wiring = Wiring {
            inputs,
            is_awaited,
            matches: outputs | for_trgo | field_of(enables, ANY_CC),
            outputs,
            ..self.wiring
        };
        self.listen(context);
    }

    fn listen(&mut self, context: &mut Context) {
        let interest = self.wiring.input_interest();
        let used = |input: usize| {
            self.input_port(input)
                .filter(|_| self.wiring.inputs >> input & 1 != 0)
        };
        for (input, usual) in self.ports.inputs.iter().enumerate() {
            let remap = self.ports.remap.iter().filter(|it| it.input == input);
            for &port in remap.flat_map(|it| &it.sources).chain([usual]).flatten() {
                let is_used = used(input) == Some(port);
                context.listen(port, if is_used { interest } else { Interest::None });
            }
        }
        // The event of a net that is no clock never comes.
        let source = (self.ports.remap).and_then(|remap| used(remap.input));
        self.wiring.clock_edge = source.map(|port| match self.wiring.clock_edge {
            Some((before, edge)) if before == port => (port, edge),
            _ => (port, context.edges(port) + 1),
        });
        match self.wiring.clock_edge {
            Some((port, edge)) => context.schedule_edge(port, edge, CLOCK_RISES, interest),
            None => context.cancel(CLOCK_RISES),
        }
        match self.clock_falls_at {
            Some(at) => context.schedule_edge(self.ports.clock, at, CLOCK_FALLS, interest),
            None => context.cancel(CLOCK_FALLS),
        }
    }

    /// Turns a clock on the remapped input into a square wave.
    pub(super) fn follow_input_clock(&mut self, token: u32, context: &mut Context) {
        let (Some(remap), CLOCK_RISES | CLOCK_FALLS) = (self.ports.remap, token) else {
            return;
        };
        self.clock_falls_at = None;
        self.set_input(remap.input, false, true);
        if let (CLOCK_RISES, Some((port, edge))) = (token, &mut self.wiring.clock_edge) {
            let period = context.view().hertz(self.ports.clock) / context.view().hertz(*port);
            *edge += 1;
            self.clock_falls_at = Some(self.now + (period / 2.0).max(1.0) as Edges);
            self.set_input(remap.input, true, true);
        }
        self.listen(context);
    }

    /// Whether the level of an input can change what the timer does.
    pub(super) fn uses_input(&self, input: usize) -> bool {
        let clears = || {
            self.channels()
                .iter()
                .any(|it| it.is_output() && it.mode & OCCE != 0)
        };
        match input {
            _ if self.used_trigger_input() == Some(input) => true,
            ETR => self.smcr & ECE != 0 || clears(),
            BKIN => self.bdtr & BKE != 0,
            ITR0.. => false,
            _ => self.captures_or_counts(input),
        }
    }

    fn awaited_due(&self) -> Option<Edges> {
        let Wiring {
            is_awaited,
            matches,
            outputs,
            ..
        } = self.wiring;
        is_awaited.then(|| self.due_for(matches, outputs))?
    }

    pub(super) fn schedule(&mut self, context: &mut Context) {
        let awaited = self.awaited_due();
        let deferred = self.due.filter(|&due| Some(due) != awaited);
        for (due, token, interest) in [
            (deferred, NEXT, Interest::Deferred),
            (awaited, NEXT_AWAITED, Interest::Immediate),
        ] {
            if std::mem::replace(&mut self.scheduled[token as usize], due) != due {
                match due {
                    Some(due) => context.schedule_edge(self.ports.clock, due, token, interest),
                    None => context.cancel(token),
                }
            }
        }
    }
}
