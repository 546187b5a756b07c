//! The heap does not grow with the number of steps. This binary has one test, since it counts all
//! of its allocations.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs::File;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use common::{Folder, repository};
use vpil::{Run, Scenario, Verdict};

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static CALLS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: both methods pass their arguments on to the system's allocator unchanged.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, Relaxed);
        PEAK.fetch_max(
            IN_USE.fetch_add(layout.size(), Relaxed) + layout.size(),
            Relaxed,
        );
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The peak bytes and the allocations of a run that is recorded in `csv`. With none, it is explained.
fn measure(folder: &Folder, settings: &[&str], csv: Option<&str>) -> (usize, usize) {
    let scenario = Scenario::load_with(folder.path("scenario.toml"), settings).unwrap();
    let mut csv = csv.map(|name| File::create(folder.path(name)).unwrap());
    let (before, calls) = (IN_USE.load(Relaxed), CALLS.load(Relaxed));
    PEAK.store(before, Relaxed);
    let run = match &mut csv {
        Some(csv) => Run::new(&scenario).without_explanation().csv(csv),
        None => Run::new(&scenario),
    };
    let report = run.run().unwrap();
    assert_eq!(report.verdict, Verdict::Pass);
    (PEAK.load(Relaxed) - before, CALLS.load(Relaxed) - calls)
}

#[test]
fn ten_times_the_steps_take_the_same_memory() {
    let folder = Folder::new();
    std::fs::copy(
        repository("examples/own-plant/pendulum.elf"),
        folder.path("main.elf"),
    )
    .unwrap();
    folder.write(
        "scenario.toml",
        "platform.preset = 'm4f'
        firmware = [{ image = 'main.elf' }]
        [loop.main]
        period = '1 ms'
        steps = 10000
        sensors = ['angle', 'speed']
        actuators = ['torque']
        [plant]
        model = 'state-space'
        inputs = ['torque']
        outputs = ['angle', 'speed']
        a = [[0, 1], [0, 0]]
        b = [[0], [10]]
        c = [[1, 0], [0, 1]]",
    );
    // A journal of all the steps would add 8 MB, to a peak of about 10 MB.
    let [short, long] = ["loop.main.steps=8000", "loop.main.steps=80000"]
        .map(|steps| measure(&folder, &[steps], None).0);
    assert!(100 * long < 103 * short, "peak bytes: {short}, {long}");

    for mode in ["loop.main.actuation=timed", "loop.main.actuation=let"] {
        measure(&folder, &[mode], Some("reference.csv"));
        let [short, long] = ["loop.main.steps=1000", "loop.main.steps=10000"].map(|steps| {
            let settings = [mode, steps, "loop.main.reference.csv=reference.csv"];
            measure(&folder, &settings, Some("steps.csv"))
        });
        // A byte in every ninth step would break the first, and an allocation in each the second.
        // The engine's checkpoints allocate, and free again, in some.
        assert!(long.0 < short.0 + 1000, "peak bytes: {short:?}, {long:?}");
        assert!(long.1 < short.1 + 9000, "allocations: {short:?}, {long:?}");
    }
}
