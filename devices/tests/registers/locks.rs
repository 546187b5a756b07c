use crate::bench::Bench;

const HELD: u32 = 0x80;

#[test]
fn lock_goes_to_the_first_reader_until_it_is_freed() {
    let mut locks = Bench::new("locks");
    assert_eq!(locks.on(1).read(0x14), 1);
    assert!(!locks.effects.steady);
    assert_eq!(locks.on(2).read(0x14), 0);
    assert!(locks.effects.steady);
    assert_eq!(locks.on(1).read(0x14), 0, "locks are not recursive");
    locks.write(0x14, 0);
    assert_eq!(locks.on(2).read(0x14), 1);
}

#[test]
fn lock_is_freed_only_by_its_holder() {
    let mut locks = Bench::new("locks");
    locks.refuses_write(0x8, 0, "lock 2, which no core holds");
    locks.on(3).read(0x8);
    locks
        .on(1)
        .refuses_write(0x8, 0, "core 1 frees hardware lock 2, which core 3 holds");
}

#[test]
fn held_has_a_bit_for_each_lock() {
    let mut locks = Bench::new("locks");
    assert_eq!(locks.read(HELD), 0);
    locks.read(0x04);
    locks.read(0x7C);
    assert_eq!(locks.read(HELD), 0x8000_0002);
    locks.refuses_write(HELD, 0, "read-only");
    locks.check_decoding(0, &[0x84, 0xFFC]);
}
