//! Breakpoints and tracepoints are set in a loop that is hot already.

use vpil_platform::{AccessSpan, Stop, Tracepoint};

use super::{Firmware, OWN_DATA, Setting, compare_hot};
use crate::assembler::{BX_LR, Code, NE};
use crate::case::{Act, View};
use crate::platform::FLASH;

const ITERATIONS: u32 = 4096;
const RARE_FUNCTION: u32 = FLASH + 0x2000;

/// A loop that calls a function in one iteration of 256. Also gives its top, and where that call
/// returns.
fn firmware() -> (Firmware, u32, u32) {
    let (mut firmware, mut top, mut back) = (Firmware::new(), 0, 0);
    firmware.main.repeat(ITERATIONS, |code| {
        top = code.here();
        code.work();
        code.lsls(0, 5, 24);
        let mostly = code.forward(NE);
        code.call(RARE_FUNCTION);
        back = code.here();
        code.adds(2, 1);
        code.bind(mostly);
    });
    let mut function = Code::new(RARE_FUNCTION, true);
    function.narrow(BX_LR);
    firmware.others.push(function);
    (firmware, top, back)
}

fn hits(views: &[View], point: Tracepoint) -> u32 {
    let seen =
        |view: &&View| matches!(view.stop, Stop::Hit(it) if it.point == point && it.core == 0);
    views.iter().filter(seen).count() as u32
}

#[test]
fn a_point_comes_and_goes() {
    for setting in Setting::ALL {
        let (mut firmware, top, _) = firmware();
        let points = [
            Tracepoint::Execute(top),
            Tracepoint::Execute(top + 4),
            Tracepoint::JumpTo(top),
            Tracepoint::Step(0),
            Tracepoint::Access(AccessSpan {
                address: OWN_DATA,
                bytes: 4,
                reads: false,
                writes: true,
            }),
        ];
        for (round, point) in (1..).zip(points) {
            let acts = [(0, Act::Watch(point)), (40, Act::Unwatch)];
            (firmware.script).extend(acts.map(|(delay, act)| (7001 * round + delay, act)));
        }
        let views = compare_hot(&firmware.into_case(setting.platform(), 42_000), 60);
        for point in points {
            assert!(hits(&views, point) >= 2, "{setting:?}, {point:?}");
        }
    }
}

#[test]
fn compiled_code_runs_between_the_hits() {
    for setting in Setting::ALL {
        let (mut firmware, _, back) = firmware();
        let points = [Tracepoint::Execute(RARE_FUNCTION), Tracepoint::JumpTo(back)];
        (firmware.script).extend(points.map(|point| (0, Act::Watch(point))));
        let views = compare_hot(&firmware.into_case(setting.platform(), 70_000), 60);
        let seen = points.map(|point| hits(&views, point));
        assert_eq!(seen, [ITERATIONS / 256; 2], "{setting:?}");
    }
}

#[test]
fn an_address_to_stop_at_is_set_in_the_loop() {
    for setting in Setting::ALL {
        let (mut firmware, top, _) = firmware();
        firmware.script.push((10_000, Act::StopAt(top + 2)));
        let views = compare_hot(&firmware.into_case(setting.platform(), 10_100), 60);
        let stopped = |view: &View| view.stop == Stop::Address { core: 0 };
        assert!(views.iter().any(stopped), "{setting:?}");
    }
}
