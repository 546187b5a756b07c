//! SYSCFG and EXTI.

use vpil_platform::Value;

use crate::bench::*;

const SYSCFG: u32 = 0x4001_3800;
const EXTI: u32 = 0x4001_3C00;
const IMR: u32 = 0x00;
const EMR: u32 = 0x04;
const RTSR: u32 = 0x08;
const FTSR: u32 = 0x0C;
const SWIER: u32 = 0x10;
const PR: u32 = 0x14;

#[test]
fn a_line_takes_the_selected_edge_of_the_selected_pin() {
    let mut bench = Bench::new();
    let line = 1 << 13;
    bench.drive("PC13", true).set(SYSCFG, &[(0x14, 2 << 4)]);
    bench.set(EXTI, &[(RTSR, line), (IMR, line)]);
    bench
        .drive("PA13", false)
        .drive("PA13", true)
        .drive("PC13", false);
    assert_eq!((bench.read(EXTI + PR), bench.is_pending(40)), (0, false));
    bench.drive("PC13", true);
    assert_eq!((bench.read(EXTI + PR), bench.is_pending(40)), (line, true));

    bench.set(EXTI, &[(PR, line), (RTSR, 0), (FTSR, line)]);
    assert_eq!(bench.read(EXTI + PR), 0);
    assert_eq!(bench.drive("PC13", false).read(EXTI + PR), line);
}

#[test]
fn each_line_has_its_interrupt() {
    let lines = [
        (0, 6),
        (4, 10),
        (5, 23),
        (9, 23),
        (10, 40),
        (16, 1),
        (17, 41),
        (18, 42),
        (21, 2),
        (22, 3),
    ];
    let mut bench = Bench::new();
    for (line, irq) in lines {
        let net = bench.net(&format!("IRQ{irq}"));
        bench.set(EXTI, &[(IMR, !0), (SWIER, 1 << line)]);
        assert!(bench.machine.net_value(net).is_high(), "{line}");
        bench.set(EXTI, &[(PR, 1 << line)]);
        assert_eq!(
            (bench.read(EXTI + SWIER), bench.machine.net_value(net)),
            (0, Value::Floating)
        );
    }
}

#[test]
fn an_event_is_a_pulse_and_leaves_nothing_pending() {
    let mut bench = Bench::new();
    bench.watch("RXEV").set(EXTI, &[(EMR, 1), (RTSR, 1)]);
    bench.at(7).drive("PA0", true);
    assert_eq!(
        (bench.edges(), bench.read(EXTI + PR)),
        ("7:a1 7:az".into(), 0)
    );
}

#[test]
fn it_sees_the_edges_of_a_timer_that_nothing_else_watches() {
    let mut bench = Bench::new();
    bench
        .set(GPIOA, &[(0x00, 2), (0x20, 1)])
        .set(EXTI, &[(IMR, 1), (RTSR, 1)]);
    // PWM mode 2 rises at the count of 50.
    bench.set(
        TIM2,
        &[
            (tim::CCR1, 50),
            (tim::CCMR1, 0x70),
            (tim::CCER, 1),
            (tim::CR1, 1),
        ],
    );
    assert!(!bench.at(49).is_pending(6));
    assert!(bench.at(50).is_pending(6));
}

#[test]
fn the_compensation_cell_gets_ready_and_only_flash_may_lie_at_zero() {
    let mut bench = Bench::new();
    assert_eq!(
        bench.set(SYSCFG, &[(0x20, 1), (0, 0)]).read(SYSCFG + 0x20),
        0x101
    );
    bench.refuses(SYSCFG, 3, "MEMRMP");
}
