//! Names for addresses, masters and exceptions. Each is looked up once, and only when it is needed.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use vpil_firmware::image::{self, Frame, Place};
use vpil_firmware::rtos::{Kernel, Memory};
use vpil_platform::Machine;
use vpil_results::anatomy::{Name, Reason, Site};
use vpil_results::exception_name;
use vpil_scenario::Scenario;

use super::attribution::{Blame, Object, Party};
use super::path::{Awaited, Payer};
use super::polling::SyncDevices;

/// Code without a symbol is grouped in ranges of this many bytes.
const UNNAMED_BYTES: u32 = 0x100;

pub(super) struct NameCache<'a> {
    scenario: &'a Scenario,
    pub kernel: Option<Arc<Kernel>>,
    sites: FxHashMap<u32, Site>,
    symbols: FxHashMap<u32, Name>,
    reasons: FxHashMap<Blame, Reason>,
}

impl<'a> NameCache<'a> {
    pub fn new(scenario: &'a Scenario, machine: &Machine) -> Self {
        Self {
            scenario,
            kernel: Kernel::find(&scenario.images, Memory { machine, core: 0 }).map(Arc::new),
            sites: FxHashMap::default(),
            symbols: FxHashMap::default(),
            reasons: FxHashMap::default(),
        }
    }

    pub fn site(&mut self, payer: Payer) -> &Site {
        let pc = payer.address();
        let site: &Site = self.sites.entry(pc).or_insert_with(|| {
            let site = |place: &Place| Site {
                function: place
                    .function
                    .as_ref()
                    .map_or_else(|| unnamed(pc), Name::new),
                file: place.line.as_ref().map(|(file, _)| Name::new(file)),
                line: place.line.as_ref().map(|&(_, line)| line),
                inlined_at: None,
            };
            let places = image::places(&self.scenario.images, Frame::at(pc));
            Site {
                inlined_at: places[1..].last().map(|place| Box::new(site(place))),
                ..site(&places[0])
            }
        });
        match payer {
            Payer::Instruction(_) => site,
            Payer::Handler(_) => site.inlined_at.as_deref().unwrap_or(site),
        }
    }

    /// The function at `pc` by the symbol table, which knows nothing of inlining.
    pub fn symbol(&mut self, pc: u32) -> Name {
        let look_up = || {
            let mut images = self.scenario.images.iter();
            (images.find_map(|it| it.function_name(pc))).map_or_else(|| unnamed(pc), Name::new)
        };
        self.symbols.entry(pc).or_insert_with(look_up).clone()
    }

    pub fn reason(&mut self, blame: Blame, machine: &Machine) -> Reason {
        let (description, images) = (&self.scenario.platform.description, &self.scenario.images);
        let (kernel, memory) = (self.kernel.as_deref(), Memory { machine, core: 0 });
        let task_name = |task| {
            kernel
                .map(|it| it.task_name(memory, task))
                .unwrap_or_default()
        };
        let party = |party| match party {
            Party::Master(master) => Name::new(master.name(description)),
            Party::Slots => Name::new("the other TDMA slots"),
            Party::Exception(exception) => Name::new(exception_name(exception)),
            Party::Task(task) => Name::new(task_name(task)),
        };
        let word = |address| {
            let lock = SyncDevices::of(description).lock_at(address);
            let variable = || images.iter().find_map(|it| it.variable_name(address));
            (lock
                .map(|lock| format!("hardware lock {lock}"))
                .or_else(variable))
            .unwrap_or_else(|| {
                let resource = machine.resource_name(description, machine.resource_at(address));
                format!("{resource} at {address:#010x}")
            })
        };
        let object = |object| match object {
            Object::Resource(it) => Some(Name::new(machine.resource_name(description, it))),
            Object::InstructionCache => Some(Name::new("instruction cache")),
            Object::DataCache => Some(Name::new("data cache")),
            Object::Awaited(Awaited::Word(address)) => Some(Name::new(word(address))),
            Object::Awaited(Awaited::Mutex) => Some(Name::new("a mutex")),
            Object::Awaited(Awaited::Event) => None,
            Object::Inversion(it) => {
                let (mutex, holder) = (kernel?.object_name(memory, it.mutex), task_name(it.holder));
                Some(Name::new(format!("mutex {mutex}, held by {holder}")))
            }
        };
        let reason = || Reason {
            cause: blame.cause,
            by: blame.by.map(party),
            on: blame.on.and_then(object),
        };
        self.reasons.entry(blame).or_insert_with(reason).clone()
    }
}

fn unnamed(pc: u32) -> Name {
    let start = pc & !(UNNAMED_BYTES - 1);
    Name::new(format!(
        "{start:#010x}..{:#010x}",
        start | (UNNAMED_BYTES - 1)
    ))
}
