//! Serial ports and CAN. The core runs at 168 MHz, and a bit lasts 1 us on either.

use crate::rig::Drivers;

/// How much later one end of a measurement may be seen than the other.
const POLLING: i64 = 100;

#[test]
fn each_serial_port_has_its_rate_and_its_own_end() {
    for drivers in Drivers::BOTH {
        let program = drivers.program("serial").file("in", "quiet\n");
        let run = program
            .options(&["--uart=USART1=file:log", "--uart=USART2=input:in"])
            .run();
        // RM0090 30.3.7: a start bit, eight of data, parity and a stop bit.
        run.assert_near("ten_frames", 10 * 11 * 168, POLLING);
        // The programs exit while their last bytes are still in the ports.
        assert_eq!(run.outcome.stdout, "QUIET\n");
        assert_eq!(run.folder.read("log"), ".".repeat(13));
    }
}

#[test]
fn an_end_with_no_ports_name_serves_them_all() {
    // This driver turns on USART1's receiver first, and never reads it.
    let program = Drivers::Hal.program("serial").file("in", "quiet\n");
    for name in ["", "peripherals="] {
        let ends = ["file:log", "input:in"].map(|end| format!("--uart={name}{end}"));
        let run = program.clone().options(&[&ends[0], &ends[1]]).run();
        assert_eq!(run.folder.read("log").replace('.', ""), "QUIET\n");
        assert_eq!(run.folder.read("log").len(), 13 + 6);
    }
}

#[test]
fn can_filters_frames_keeps_its_rate_and_turns_passive_alone() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("can").run();
        assert_eq!(run.text("passed"), "[1, 2, 3]");
        // RM0090 figure 347: 44 bits and 3 between frames. The first 34 are dominant, so 6 are stuffed.
        run.assert_near("thirty_frames", 30 * 53 * 168, POLLING);
        assert_eq!(run.text("is_passive"), "true");
    }
}
