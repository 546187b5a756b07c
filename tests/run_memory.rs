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
fn further_steps_allocate_nothing() {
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
        steps = 20000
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
    // The explanation keeps a few chapters of 2 MiB at most. A journal of all steps would be 20 MB.
    let plain = measure(&folder, &["loop.main.steps=10"], Some("steps.csv")).0;
    let explained = measure(&folder, &["loop.main.steps=150000"], None).0;
    assert!(
        explained < plain + (12 << 20),
        "peak bytes: {plain}, {explained}"
    );

    for mode in ["loop.main.actuation=timed", "loop.main.actuation=let"] {
        measure(&folder, &[mode], Some("reference.csv"));
        let [short, long] = ["loop.main.steps=2000", "loop.main.steps=20000"].map(|steps| {
            measure(
                &folder,
                &[mode, steps, "loop.main.reference.csv=reference.csv"],
                Some("steps.csv"),
            )
        });
        // A byte, or an allocation, for every ten further steps would break these.
        assert!(long.0 < short.0 + 1000, "peak bytes: {short:?}, {long:?}");
        assert!(long.1 < short.1 + 100, "allocations: {short:?}, {long:?}");
    }
}
