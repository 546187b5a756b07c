//! The conditions that halt the cores again, whether they run forwards or backwards.

use std::collections::BTreeSet;

use vpil_platform::{AccessSpan, CoreState, Cycle, Machine, Tracepoint, Watcher};

/// A position in the total order of all cores' instructions and accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub cycle: Cycle,
    /// The core, the position among its arrivals, and whether it is that arrival's access.
    /// `None` comes before them all.
    within: Option<(usize, usize, bool)>,
}

impl Position {
    pub fn before(cycle: Cycle) -> Self {
        let within = None;
        Self { cycle, within }
    }

    pub fn is_access(self) -> bool {
        matches!(self.within, Some((_, _, true)))
    }
}

/// Where one core stands, as far as GDB knows.
#[derive(Clone, Debug)]
pub(super) struct Cursor {
    pub position: Position,
    pub state: CoreState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HitCause {
    Step,
    Breakpoint,
    /// This watchpoint, at this address.
    Watch(AccessSpan, u32),
}

#[derive(Clone, Debug)]
pub(super) struct Hit {
    pub core: usize,
    pub cause: HitCause,
    pub cursor: Cursor,
}

/// What to halt at. Sets of cores have bit n for core n.
#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    /// The cores that GDB has resumed.
    pub moving: u16,
    /// The cores that stop at their next instruction.
    pub stepping: u16,
    pub breakpoints: BTreeSet<u32>,
    pub watchpoints: Vec<AccessSpan>,
}

impl Search {
    pub fn moves(&self, core: usize) -> bool {
        self.moving >> core & 1 != 0
    }

    /// Has `machine` end its runs wherever there may be a hit, and at the `kept` tracepoints.
    pub fn arm(&self, machine: &mut Machine, kept: &BTreeSet<Tracepoint>) {
        let steps = (0..machine.cores()).filter(|core| self.stepping >> core & 1 != 0);
        let points: BTreeSet<_> = (steps.map(Tracepoint::Step))
            .chain(self.breakpoints.iter().copied().map(Tracepoint::Execute))
            .chain(self.watchpoints.iter().copied().map(Tracepoint::Access))
            .collect();
        machine.unwatch(Watcher::Debugger, |point| {
            !points.contains(&point) && !kept.contains(&point)
        });
        for point in points {
            machine.watch(Watcher::Debugger, point);
        }
    }

    /// The hits in the machine's current cycle, in order, on whichever side of the cursors.
    pub fn hits(&self, machine: &mut Machine, cursors: &[Cursor]) -> Vec<Hit> {
        let (mut hits, cycle) = (Vec::new(), machine.now());
        for core in (0..machine.cores()).filter(|&core| self.moves(core)) {
            for (index, arrival) in machine.arrivals(core).into_iter().enumerate() {
                let state = &arrival.state;
                let steps =
                    self.stepping >> core & 1 != 0 && !state.stands_with(&cursors[core].state);
                let start = match self.breakpoints.contains(&state.cpu().regs.pc()) {
                    true => Some(HitCause::Breakpoint),
                    false => steps.then_some(HitCause::Step),
                };
                let watch =
                    |span: &AccessSpan| Some(HitCause::Watch(*span, span.meets(arrival.access?)?));
                let causes = [
                    (start.filter(|_| arrival.is_instruction), false),
                    (self.watchpoints.iter().find_map(watch), true),
                ];
                for (cause, is_access) in causes {
                    let within = Some((core, index, is_access));
                    hits.extend(cause.map(|cause| Hit {
                        core,
                        cause,
                        cursor: Cursor {
                            position: Position { cycle, within },
                            state: state.clone(),
                        },
                    }));
                }
            }
        }
        hits
    }
}
