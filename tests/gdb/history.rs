//! The memory that reverse execution takes.

use std::sync::Arc;

use vpil_devices::Preset;
use vpil_isa::Size;
use vpil_platform::{
    Context, Device, DeviceError, DeviceId, Engine, History, Instant, Machine, Replay,
};

use crate::common::{Core, Folder};

fn m4f(change: impl FnOnce(&mut [Box<dyn Device>])) -> Machine {
    let description = Preset::named("m4f").unwrap().description();
    let mut devices = vpil_devices::build(&description).unwrap();
    change(&mut devices.list);
    Machine::new(&description, devices, Engine::Blocks).unwrap()
}

#[test]
fn a_history_keeps_to_its_budget_and_replays_what_is_left() {
    let folder = Folder::new();
    // Rewrites 256 KiB over and over.
    let code = "1: ldr r0, =0x20000000; 2: adds r1, #1; str r1, [r0]; adds r0, #64;
        lsls r2, r0, #14; bne 2b; b 1b";
    let image = folder.assemble(Core::M4F, "main", code);
    folder.tool("arm-none-eabi-objcopy", &["-Obinary", &image, "main.bin"]);
    let mut machine = m4f(|_| ());
    machine
        .load(0, &std::fs::read(folder.path("main.bin")).unwrap())
        .unwrap();
    machine.reset().unwrap();

    let look = |machine: &Machine| {
        let mut memory = vec![0; 4096];
        machine.peek(0, 0x2000_0000, &mut memory).unwrap();
        (machine.cpu(0).clone(), memory)
    };
    let (mut history, mut seen) = (History::new(&mut machine, 1 << 20), Vec::new());
    for slice in 1..=100 {
        machine.run_until(slice * 100_000);
        machine
            .poke(0, 0x2000_0004 + 8 * slice as u32, &[slice as u8])
            .unwrap();
        history.record(&mut machine);
        seen.push((machine.instant(), look(&machine)));
    }
    // A mebibyte holds at most four snapshots, which are under a million cycles apart.
    assert!((Instant::before(5_000_000)..Instant::before(9_000_000)).contains(&history.start()));
    let mut replay = Replay::new(&history);
    for (instant, state) in seen.iter().rev().filter(|it| it.0 >= history.start()) {
        replay.seek(&history, *instant);
        assert!(look(&replay.machine) == *state, "at {instant:?}");
    }
}

/// A device with a growing log. Its entries share one `Arc`, which so counts them in all copies.
#[derive(Clone, Debug)]
struct Hoarder(Vec<Arc<()>>);

impl Device for Hoarder {
    fn read(&mut self, _: u32, _: Size, _: &mut Context) -> Result<u32, DeviceError> {
        Err(DeviceError::Bus)
    }

    fn write(&mut self, _: u32, _: Size, _: u32, _: &mut Context) -> Result<(), DeviceError> {
        Err(DeviceError::Bus)
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

#[test]
fn a_device_that_grows_between_snapshots_does_not_break_the_budget() {
    const BUDGET: usize = 1 << 20;
    let (id, entry) = (DeviceId(0), Arc::new(()));
    let mut machine = m4f(|devices| devices[id.0] = Box::new(Hoarder(Vec::new())));
    let mut history = History::new(&mut machine, BUDGET);
    let mut most = 0;
    // No instruction runs, and all copies together would take 16 MB.
    for calls in 1..=200 {
        machine.with_device(id, |device: &mut Hoarder, _| {
            device.0.extend(vec![entry.clone(); 100]);
        });
        history.record(&mut machine);
        // The machine and the oldest snapshot are outside the budget.
        let entries = Arc::strong_count(&entry).saturating_sub(1 + 2 * 100 * calls);
        most = most.max(entries * size_of_val(&entry));
    }
    assert!((BUDGET / 2..=BUDGET).contains(&most), "{most}");
    let mut replay = Replay::new(&history);
    replay.seek(&history, history.end());
    assert_eq!(
        replay.machine.device::<Hoarder>(id).unwrap().0.len(),
        20_000
    );
}
