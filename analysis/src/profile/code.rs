//! What one core has done at each address.

use rustc_hash::FxHashMap;
use vpil_firmware::image::{self, Image};
use vpil_isa::{Branch, Class, ItState, Usage};
use vpil_platform::observe::{Activity, CoreCycle};
use vpil_platform::{CoreActivity, Cycle, Machine};

pub(super) struct CoreCode {
    core: usize,
    pub sites: FxHashMap<u32, InstructionSite>,
    pub exception_cycles: u64,
    /// The last instruction that was issued, in the running handler or outside all.
    last: Option<Issue>,
    /// The last instruction of each level that a handler has interrupted.
    interrupted: Vec<Option<Issue>>,
    /// The cycle of the last issue. A second in that cycle is a folded IT.
    issued_at: Option<Cycle>,
    /// Whether the core has turned to an exception since then.
    sequencing: bool,
}

/// One instruction.
pub(super) struct InstructionSite {
    usage: Usage,
    /// The start of its function.
    pub function: Option<u32>,
    /// How often it has run since reset. An IT block's instruction runs only if its condition holds.
    pub runs: u64,
    /// How often its function has been entered here since reset.
    pub calls: u64,
    /// The counts since the profile began.
    pub counts: Counts,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub cycles: u64,
    pub stalls: u64,
    pub instructions: u64,
    pub calls: u64,
}

#[derive(Clone, Copy)]
struct Issue {
    pc: u32,
    function: Option<u32>,
    usage: Usage,
    /// Whether it has been counted as run, and has not been taken back.
    counts: bool,
}

impl CoreCode {
    pub fn new(core: usize) -> Self {
        Self {
            core,
            sites: FxHashMap::default(),
            exception_cycles: 0,
            last: None,
            interrupted: Vec::new(),
            issued_at: None,
            sequencing: false,
        }
    }

    pub fn restart(&mut self) {
        self.exception_cycles = 0;
        for site in self.sites.values_mut() {
            site.counts = Counts::default();
        }
    }

    pub fn usage_at(&self, pc: u32) -> Option<Usage> {
        self.sites.get(&pc).map(|site| site.usage)
    }

    fn site(&mut self, pc: u32, machine: &Machine, images: &[Image]) -> &mut InstructionSite {
        self.sites.entry(pc).or_insert_with(|| {
            let [first, second] = [pc, pc.wrapping_add(2)].map(|address| {
                let mut bytes = [0; 2];
                let read = machine.peek(self.core, address, &mut bytes);
                read.map_or(0, |()| u16::from_le_bytes(bytes))
            });
            let features = machine.cpu(self.core).config().features;
            InstructionSite {
                usage: vpil_isa::decode(first, second, pc, ItState::default(), features).usage(),
                function: image::function_start(images, pc),
                runs: 0,
                calls: 0,
                counts: Counts::default(),
            }
        })
    }

    /// Counts an instruction, and gives what it does unless it is skipped.
    pub fn issue(
        &mut self,
        pc: u32,
        cycle: Cycle,
        machine: &Machine,
        images: &[Image],
    ) -> Option<Usage> {
        let is_folded = self.issued_at.replace(cycle) == Some(cycle);
        let is_skipped = !is_folded && machine.has_skipped(self.core, cycle);
        let before = self.last;
        let site = self.site(pc, machine, images);
        let (function, usage) = (site.function, site.usage);
        // A loop may lead back to a function's first instruction, and another function may jump there.
        let arrives = |before: Issue| {
            let calls = matches!(
                before.usage.branch,
                Some(Branch::Call(_) | Branch::CallExchange(_))
            );
            before.function != function || calls && before.counts
        };
        let calls = u64::from(function == Some(pc) && before.is_none_or(arrives));
        site.calls += calls;
        site.counts.calls += calls;
        site.counts.instructions += 1;
        let counts = !is_skipped;
        site.runs += u64::from(counts);
        self.sequencing = false;
        self.last = Some(Issue {
            pc,
            function,
            usage,
            counts,
        });
        (!is_skipped).then_some(usage)
    }

    pub fn enter(&mut self) {
        super::nest(&mut self.interrupted, self.last.take());
    }

    pub fn leave(&mut self) {
        self.last = self.interrupted.pop().flatten();
    }

    pub fn spend(&mut self, spent: &CoreCycle, cycles: u64, machine: &Machine, images: &[Image]) {
        let cpu = machine.cpu(self.core);
        let stands_at = |last: &Issue| last.counts && last.pc == cpu.regs.pc();
        if let Some(last) = self.last.filter(stands_at) {
            let is_given_up = match spent.activity {
                // `--until` stops an instruction in Execute, where a call of the host has run.
                Activity::Halted => last.usage.class != Class::System,
                // The instruction is issued again after the exception, unless it has faulted.
                _ => cpu.stage().is_some() && last.usage.branch.is_none(),
            };
            if is_given_up {
                let has_faulted = cpu.fault_in_progress().is_some();
                let site = self.site(last.pc, machine, images);
                site.runs -= u64::from(!has_faulted);
                site.counts.instructions = site.counts.instructions.saturating_sub(1);
                let counts = false;
                self.last = Some(Issue { counts, ..last });
            }
        }
        self.sequencing |= spent.activity == Activity::Exception;
        let sleeps = || {
            use CoreActivity::{WaitingForEvent, WaitingForInterrupt};
            matches!(
                machine.activity(self.core),
                WaitingForEvent | WaitingForInterrupt
            )
        };
        match spent.activity {
            Activity::Sleep => {}
            // The load, like the DWT, counts a core as asleep until it has recognised its interrupt.
            Activity::Exception if sleeps() => {}
            _ if self.sequencing => self.exception_cycles += cycles,
            activity => {
                let counts = &mut self.site(spent.pc, machine, images).counts;
                counts.cycles += cycles;
                counts.stalls += cycles * u64::from(matches!(activity, Activity::Stall(_)));
            }
        }
    }
}
