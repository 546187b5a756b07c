//! What the firmware did with registers that are only stubs.

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::count;
use vpil_devices::Model as _;
use vpil_devices::stub::{POLLING_READS, Stub, Use};
use vpil_platform::description::Range;
use vpil_platform::{Cycle, DeviceId, Machine};
use vpil_results::StubReport;
use vpil_scenario::platform::Platform;

use super::{Emulator, awaited_bits};

/// A core polls a register if it has read it this often since the last write, and this recently.
const MIN_POLLS: u64 = 16;
const RECENT: Cycle = 1 << 14;

/// The most registers that the note on stubs names, and the most notes on polling.
const MAX_NAMED: usize = 8;

/// SVD files describe nothing below the architecture's peripheral region.
const PERIPHERALS: u32 = 0x4000_0000;

/// A stub device.
pub(super) struct Site {
    pub id: DeviceId,
    name: String,
    base: u32,
}

/// Gives each stub device its registers, and pins the bits.
pub(super) fn install(platform: &Platform, machine: &mut Machine) -> Vec<Site> {
    let devices = platform.description.device.iter().enumerate();
    let stubs = devices.filter(|(_, (_, device))| device.kind == Stub::KIND);
    let mut sites = Vec::new();
    for (index, (name, device)) in stubs {
        let (id, name, base) = (DeviceId(index), name.clone(), device.base.unwrap_or(0));
        if let Some(plan) = platform.stubs.plans.get(&name) {
            machine.with_device(id, |stub: &mut Stub, _| stub.follow(plan.clone()));
        }
        sites.push(Site { id, name, base });
    }
    (platform.stubs.pins.iter()).for_each(|(&bit, &reads_as)| machine.pin_bit(bit, reads_as));
    sites.sort_by_key(|site| site.base);
    sites
}

/// How many names there are, and the first few, if there are any.
fn listed(mut names: impl Iterator<Item = String>, noun: &str) -> Option<(String, String)> {
    let mut shown: Vec<_> = names.by_ref().take(MAX_NAMED).collect();
    let total = shown.len() + names.count();
    shown.extend((total > MAX_NAMED).then(|| "...".into()));
    (total > 0).then(|| (count(total as u64, noun), shown.join(", ")))
}

impl Emulator {
    /// Each address that was accessed, in ascending order.
    fn stub_uses(&self) -> impl Iterator<Item = (&Site, u32, &Use)> {
        self.stub_sites.iter().flat_map(|site| {
            let uses = self
                .machine
                .device(site.id)
                .into_iter()
                .flat_map(Stub::uses);
            uses.map(move |(offset, used)| (site, site.base + offset, used))
        })
    }

    fn stub_name(&self, site: &Site, address: u32) -> String {
        match self.stubs.register_at(address) {
            Some(register) => register.to_owned(),
            None if site.name.starts_with("0x") => format!("{address:#010x}"),
            None => format!("{}+{:#x}", site.name, address - site.base),
        }
    }

    pub(super) fn stub_reports(&self) -> Vec<StubReport> {
        let report = |(site, address, used): (_, _, &Use)| StubReport {
            address,
            name: self.stub_name(site, address),
            reads: used.reads,
            writes: used.writes,
        };
        self.stub_uses().map(report).collect()
    }

    /// Lines that say which stubs were touched, and which registers of models are pinned.
    pub fn stub_notes(&self) -> impl Iterator<Item = String> + use<> {
        let name = |(site, address, _)| self.stub_name(site, address);
        let used = listed(self.stub_uses().map(name), "stubbed register");
        let pinned = self
            .stubs
            .overridden
            .iter()
            .map(|word| format!("{word:#010x}"));
        let used = used.map(|(registers, names)| {
            format!("the firmware used {registers}, with no hardware behind: {names}")
        });
        used.into_iter().chain(
            listed(pinned, "modelled register").map(|(registers, names)| {
                format!("pinned bits hide what the model says of {registers}: {names}")
            }),
        )
    }

    /// What a core is waiting for, and how to end the wait.
    fn describe_poll(&self, site: &Site, address: u32, used: &Use) -> (String, String) {
        let (name, word) = (self.stub_name(site, address), address & !3);
        let value = self.word(used.reader, word).unwrap_or_default();
        let help = match awaited_bits::find(&self.machine, used.reader, word, value) {
            Some(bits) => {
                let pin = |bit| {
                    let (key, level) = (self.stubs.key_of_bit(word, bit), !value >> bit & 1);
                    format!(" --set platform.pinned.{key}={level}")
                };
                let pins: String = (0..32)
                    .filter(|bit| bits >> bit & 1 != 0)
                    .map(pin)
                    .collect();
                format!("it leaves that loop with:{pins}")
            }
            None => format!(
                "if it waits for a value, pin that: --set platform.pinned.{word:#010x}=VALUE"
            ),
        };
        (
            format!("polls {name} at {address:#010x}, a stub that stays {value:#010x}"),
            help,
        )
    }

    /// Adds the stubs that cores were polling when the run stopped.
    pub(super) fn blame_stubs(&self, error: Error) -> Error {
        let now = self.machine.now();
        let is_polled =
            |(_, _, used): &(_, _, &Use)| used.polls >= MIN_POLLS && now - used.read_at < RECENT;
        let polled = self.stub_uses().filter(is_polled).take(MAX_NAMED);
        polled.fold(error, |error, (site, address, used)| {
            let (wait, help) = self.describe_poll(site, address, used);
            error
                .with_note(format!("core {} {wait}", used.reader))
                .with_help(help)
        })
    }

    /// Tells of a register that has just been polled for long. The run goes on: a timer may end the
    /// wait, or the loop may only be the background to work that is done in interrupts.
    pub(super) fn warn_of_polling(&mut self) -> Result<()> {
        let is_new = |(_, _, used): &(_, _, &Use)| {
            used.polls == POLLING_READS && used.read_at + 1 == self.machine.now()
        };
        let notes: Vec<_> = (self.stub_uses().filter(is_new))
            .map(|(site, address, used)| {
                let (wait, help) = self.describe_poll(site, address, used);
                let (core, (place, _)) = (used.reader, self.describe(&self.frames(used.reader)));
                format!("core {core} in {place} {wait}; {help}")
            })
            .collect();
        for note in notes {
            if self.notes.len() < MAX_NAMED && !self.notes.contains(&note) {
                self.warn(note)?;
            }
        }
        Ok(())
    }

    /// The error for an access to hardware with no model.
    pub(super) fn gap(&self, core: usize, pc: u32, address: u32, what: &str) -> Error {
        let cause = match self.stubs.register_at(address) {
            Some(register) => format!("{what} (access to {register} at {address:#010x})"),
            None => format!("{what} (access to {address:#010x})"),
        };
        let error = self.blame(FailureKind::Gap, core, pc, cause);
        match self.ways_past(core, address).join("; or ") {
            ways if ways.is_empty() => error,
            ways => error.with_help(ways),
        }
    }

    /// The options with which the firmware would get past a refused access.
    fn ways_past(&self, core: usize, address: u32) -> Vec<String> {
        let word = address & !3;
        if Machine::is_private(address) {
            return Vec::new();
        }
        let peripheral = self
            .stubs
            .peripherals
            .iter()
            .find(|it| it.1.contains(address));
        if self.word(core, word).is_some() {
            let cover = |(name, Range { base, size }): &(String, Range)| {
                let stub = format!("{{kind=\"stub\",base={base:#010x},size={}}}", size.0);
                format!(
                    "to go on without the model of {name}, put a stub over it: \
                     --set 'platform.device.stub_{base:08x}={stub}'"
                )
            };
            let pin = format!(
                "to keep this word from the model, and let it read as zero: \
                 --set platform.pinned.{word:#010x}=0"
            );
            let dispensable = peripheral.filter(|it| !self.stubs.indispensable.contains(&it.0));
            let pin = peripheral.map(|_| pin);
            return pin.into_iter().chain(dispensable.map(cover)).collect();
        }
        let pin = format!("to let this word read as zero: --set platform.pinned.{word:#010x}=0");
        let svd = "the chip's CMSIS-SVD file can name its registers and stand in for them: \
                   --set platform.svd=FILE";
        let svd_helps = self.stubs.svd.is_none() && peripheral.is_none() && address >= PERIPHERALS;
        [pin]
            .into_iter()
            .chain(svd_helps.then(|| svd.into()))
            .collect()
    }
}
