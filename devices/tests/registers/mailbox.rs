use vpil_platform::Signal;

use crate::bench::Bench;

const DATA_2: u32 = 0x20;
const STATUS_2: u32 = 0x24;
const DOORBELL: u32 = 0x100;

#[test]
fn data_queues_words_and_interrupts_while_any_wait() {
    let mut mailbox = Bench::new("mailbox");
    mailbox.on(0).write(DATA_2, 11);
    mailbox.on(3).write(DATA_2, 22);
    assert_eq!(mailbox.high, 0b100);
    assert_eq!(mailbox.on(2).read(DATA_2), 11);
    assert_eq!(mailbox.high, 0b100);
    assert_eq!(mailbox.read(DATA_2), 22);
    assert_eq!(mailbox.high, 0);
}

#[test]
fn data_is_read_only_by_its_owner_who_must_exist() {
    let mut mailbox = Bench::new("mailbox");
    mailbox.refuses_read(DATA_2, "core 0 reads the mailbox of core 2");
    mailbox.refuses_write(0x40, 1, "core 4, and the platform has `cores = 4`");
    mailbox.check_decoding(DATA_2, &[0x08, 0x2C, 0x104, 0x110]);
}

#[test]
fn status_counts_and_remembers_overflow_and_underflow() {
    let mut mailbox = Bench::new("mailbox");
    for word in 0..8 {
        assert_eq!(mailbox.read(STATUS_2), word);
        mailbox.write(DATA_2, word);
    }
    assert_eq!(mailbox.read(STATUS_2), 0x108);
    mailbox.write(DATA_2, 99);
    assert_eq!(mailbox.read(STATUS_2), 0x308);
    let words: Vec<_> = (0..9).map(|_| mailbox.on(2).read(DATA_2)).collect();
    assert_eq!(words, [0, 1, 2, 3, 4, 5, 6, 7, 0]);
    assert_eq!(mailbox.read(STATUS_2), 0x600);
    mailbox.write(STATUS_2, 0x200);
    assert_eq!(mailbox.read(STATUS_2), 0x400);
    assert!(mailbox.effects.steady);
}

#[test]
fn doorbell_pulses_the_cores_that_exist() {
    let mut mailbox = Bench::new("mailbox");
    mailbox.write(DOORBELL, 0xF6);
    assert_eq!(
        mailbox.effects.signals,
        [Signal::Pulse { cores: 6, irq: 18 }]
    );
    assert_eq!(mailbox.read(DOORBELL), 0);
}
