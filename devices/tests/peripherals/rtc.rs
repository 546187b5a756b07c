//! The RTC and the backup domain. RTCCLK is given 16 kHz, so its period is 1,000 cycles.

use vpil_platform::Value;

use crate::bench::*;

const RTC: u32 = 0x4000_2800;
const TR: u32 = 0x00;
const DR: u32 = 0x04;
const CR: u32 = 0x08;
const ISR: u32 = 0x0C;
const PRER: u32 = 0x10;
const WUTR: u32 = 0x14;
const CALIBR: u32 = 0x18;
const ALRMAR: u32 = 0x1C;
const WPR: u32 = 0x24;
const SSR: u32 = 0x28;
const SHIFTR: u32 = 0x2C;
const TSTR: u32 = 0x30;
const CALR: u32 = 0x3C;
const TAFCR: u32 = 0x40;
const ALRMASSR: u32 = 0x44;
const BKP0R: u32 = 0x50;

const BYPSHAD: u32 = 1 << 5;
const RSF: u32 = 1 << 5;
const INITF: u32 = 1 << 6;
const INIT: u32 = 1 << 7;

const BACKUP_SRAM: u32 = 0x4002_4000;

/// In cycles, with the prescalers at 4 and 10.
const STEP: u64 = 4000;
const SECOND: u64 = 10 * STEP;
/// Initialization mode takes two periods to enter, and the count starts four after it.
const START: u64 = 6000;

impl Bench {
    /// At cycle 2,000, with the RTC unlocked and in initialization mode.
    pub fn initialize_rtc(&mut self) -> &mut Self {
        self.clock("RTCCLK", 16_000).drive("BACKUP_WRITE", true);
        self.set(RTC, &[(WPR, 0xCA), (WPR, 0x53), (ISR, INIT)]);
        assert_eq!(self.at(1999).read(RTC + ISR) & INITF, 0);
        self.at(2000)
    }

    fn rtc_flags(&mut self) -> u32 {
        self.read(RTC + ISR) >> 8
    }
}

fn started(writes: &[(u32, u32)]) -> Bench {
    let mut bench = Bench::new();
    bench.initialize_rtc().set(RTC, &[(PRER, 3 << 16 | 9)]);
    bench.set(RTC, writes).set(RTC, &[(ISR, 0)]);
    bench
}

#[test]
fn the_calendar_carries_into_days_months_and_years() {
    for (format, before, after) in [
        (0, [0x23_5959, 0x24_6228], [0, 0x24_8229]),
        (0, [0x23_5959, 0x23_4228], [0, 0x23_6301]),
        (0, [0x23_5959, 0x23_E430], [0, 0x23_2501]),
        (0, [0x23_5959, 0x99_9231], [0, 0x00_A101]),
        (1 << 6, [0x11_5959, 0x2101], [0x52_0000, 0x2101]),
        (1 << 6, [0x52_5959, 0x2101], [0x41_0000, 0x2101]),
        (1 << 6, [0x51_5959, 0x2101], [0x12_0000, 0x4102]),
    ] {
        let mut bench = started(&[(CR, format), (TR, before[0]), (DR, before[1])]);
        assert_eq!(
            [TR, DR].map(|it| bench.at(START + SECOND - 1).read(RTC + it)),
            before
        );
        assert_eq!(
            [TR, DR].map(|it| bench.at(START + SECOND).read(RTC + it)),
            after
        );
    }
}

#[test]
fn reading_ssr_holds_the_time_until_the_date_is_read() {
    let mut bench = started(&[]);
    assert_eq!(bench.read(RTC + ISR) & RSF, 0);
    assert_eq!(bench.at(START + 3 * STEP).read(RTC + SSR), 6);
    assert_eq!(bench.read(RTC + ISR) & RSF, RSF);
    assert_eq!(bench.at(START + 2 * SECOND).read(RTC + TR), 0);
    bench.read(RTC + DR);
    assert_eq!(bench.at(START + 2 * SECOND + STEP).read(RTC + TR), 2);
}

#[test]
fn writes_need_dbp_the_keys_and_initialization_mode() {
    let mut bench = Bench::new();
    assert_eq!(bench.set(RTC, &[(BKP0R, 1)]).read(RTC + BKP0R), 0);
    bench
        .drive("BACKUP_WRITE", true)
        .set(RTC, &[(BKP0R, 1), (WUTR, 2)]);
    assert_eq!([BKP0R, WUTR].map(|it| bench.read(RTC + it)), [1, 0xFFFF]);
    bench.set(
        RTC,
        &[
            (WPR, 0xCA),
            (WPR, 0x53),
            (WUTR, 2),
            (TR, 3),
            (WPR, 0xFF),
            (WUTR, 4),
        ],
    );
    assert_eq!([TR, WUTR].map(|it| bench.read(RTC + it)), [0, 2]);
}

#[test]
fn an_alarm_matches_seconds_and_sub_seconds() {
    for (subseconds, cycle) in [(0, 3 * SECOND), (15 << 24 | 4, 3 * SECOND + 5 * STEP)] {
        let mut bench = started(&[(ALRMAR, 0x8080_8003), (ALRMASSR, subseconds), (CR, 0x1100)]);
        bench.set(0x4001_3C00, &[(0, 1 << 17), (8, 1 << 17)]);
        assert!(!bench.at(START + cycle - 1).is_pending(41));
        assert!(bench.at(START + cycle).is_pending(41));
        assert_eq!(bench.rtc_flags(), 1);
    }
}

#[test]
fn the_wake_up_timer_counts_periods_or_seconds() {
    for (selection, first, period) in [(1, 2000, 3 * 8000), (4, START, 3 * SECOND)] {
        let mut bench = started(&[(WUTR, 2), (CR, 1 << 10 | selection)]);
        for cycle in [first + period, first + 2 * period] {
            assert_eq!(bench.at(cycle - 1).rtc_flags(), 0);
            assert_eq!(bench.at(cycle).rtc_flags(), 4);
            bench.set(RTC, &[(ISR, 0)]);
        }
    }
}

#[test]
fn calibration_and_shifts_move_the_seconds() {
    // Each case gives the periods of RTCCLK to the time 0:01:01.
    let cases = [
        (
            &[(CR, BYPSHAD), (CALR, 511)][..],
            (2440 * ((1u64 << 20) + 511)).div_ceil(1 << 20),
        ),
        (
            &[(CR, BYPSHAD), (CALR, 1 << 15)],
            (2440 * ((1u64 << 20) - 512)).div_ceil(1 << 20),
        ),
        (&[(CR, BYPSHAD | 1 << 7), (CALIBR, 0x01)], 2440 - 8),
        (&[(CR, BYPSHAD | 1 << 7), (CALIBR, 0x81)], 2440 + 4),
    ];
    for (writes, periods) in cases {
        let (mut bench, cycle) = (started(writes), START + 1000 * periods);
        assert_eq!(
            [cycle - 1, cycle].map(|it| bench.at(it).read(RTC + TR)),
            [0x100, 0x101]
        );
    }
    let mut bench = started(&[(CR, BYPSHAD)]);
    bench.at(START).set(RTC, &[(SHIFTR, 1 << 31 | 3)]);
    let cycle = START + SECOND + 3 * STEP;
    assert_eq!(
        [cycle - 1, cycle].map(|it| bench.at(it).read(RTC + TR)),
        [1, 2]
    );
}

#[test]
fn a_tamper_erases_the_backup_registers_and_stamps_the_time() {
    let mut bench = started(&[(BKP0R, 7), (TAFCR, 0x81)]);
    bench
        .at(START + 5 * SECOND)
        .drive("PC13", true)
        .set(RTC, &[(BKP0R, 8)]);
    assert_eq!((bench.read(RTC + BKP0R), bench.rtc_flags()), (0, 0x20));
    bench.at(START + 5 * SECOND + 2 * STEP);
    assert_eq!((bench.read(RTC + TSTR), bench.rtc_flags()), (5, 0x28));

    // The filter wants four samples at a low level, one in every 256 periods.
    let mut bench = started(&[(TAFCR, 0x1701)]);
    assert_eq!(bench.at(2_560_000).rtc_flags(), 0);
    bench.drive("PC13", false);
    assert_eq!(
        [3_583_999, 3_584_000].map(|it| bench.at(it).rtc_flags()),
        [0, 0x20]
    );
}

#[test]
fn a_system_reset_spares_the_backup_domain_and_a_backup_reset_the_sram() {
    let mut bench = started(&[(BKP0R, 7), (TR, 0x30)]);
    let pulse = |bench: &mut Bench, name| {
        let net = bench.net(name);
        bench
            .machine
            .drive(&[(net, Value::Level(true)), (net, Value::Floating)], false);
    };
    bench.set(BACKUP_SRAM, &[(0xFFC, 9)]).at(START + SECOND);
    pulse(&mut bench, "SYSTEM_RESET");
    let mut bench = bench.with_all_clocks();
    assert_eq!(
        [TR, DR, BKP0R].map(|it| bench.read(RTC + it)),
        [0, 0x2101, 7]
    );
    assert_eq!(bench.at(START + 2 * SECOND).read(RTC + TR), 0x32);
    pulse(&mut bench, "BACKUP_RESET");
    assert_eq!([TR, ISR, BKP0R].map(|it| bench.read(RTC + it)), [0, 7, 0]);
    bench
        .drive("BACKUP_WRITE", false)
        .set(BACKUP_SRAM, &[(0xFFC, 1)]);
    assert_eq!(bench.read(BACKUP_SRAM + 0xFFC), 9);
}
