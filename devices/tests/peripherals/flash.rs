//! Programming and erasing. The times are the datasheet's typical ones, at 16 MHz.

use vpil_isa::Size;
use vpil_platform::{DeviceError, Engine};

use crate::bench::*;

const FLASH: u32 = 0x4002_3C00;
const KEYR: u32 = 0x04;
const SR: u32 = FLASH + 0x0C;
const CR: u32 = FLASH + 0x10;
const OPTCR: u32 = FLASH + 0x14;
const OTP: u32 = 0x1FFF_7800;
const SECTOR_1: u32 = 0x0800_4000;

const PG: u32 = 1;
const X32: u32 = 2 << 8;
const START_ERASE: u32 = 1 << 16 | 2;
const EOPIE: u32 = 1 << 24;
const ERRIE: u32 = 1 << 25;
const BSY: u32 = 1 << 16;
const WRPERR: u32 = 0x10;

const MILLISECOND: u64 = 16_000;
const PROGRAM_CYCLES: u64 = 256;

fn unlock(mut bench: Bench) -> Bench {
    bench.set(FLASH, &[(KEYR, 0x4567_0123), (KEYR, 0xCDEF_89AB)]);
    bench.set(FLASH, &[(8, 0x0819_2A3B), (8, 0x4C5D_6E7F)]);
    bench
}

#[test]
fn programming_only_clears_bits_and_ends_with_its_interrupt() {
    let mut bench = unlock(Bench::new());
    assert_eq!(bench.at(100).peek(SECTOR_1), !0);
    bench
        .set(CR, &[(0, EOPIE | X32 | PG)])
        .set(SECTOR_1, &[(0, 0xFF0F)]);
    assert_eq!(bench.at(100 + PROGRAM_CYCLES - 1).read(SR), BSY);
    assert!(!bench.is_pending(4));
    assert_eq!(bench.at(100 + PROGRAM_CYCLES + 1).read(SR), 1);
    assert!(bench.is_pending(4));
    assert_eq!(bench.set(SECTOR_1, &[(0, 0x1234_00FF)]).peek(SECTOR_1), 0xF);
}

#[test]
fn an_erase_takes_the_time_of_its_sector_and_parallelism() {
    for (sector, start, end, psize, milliseconds) in [
        (1, SECTOR_1, 0x0800_8000, 0, 400),
        (4, 0x0801_0000, 0x0802_0000, 1, 700),
        (5, 0x0802_0000, 0x0804_0000, 2, 1000),
    ] {
        let mut bench = unlock(Bench::new());
        let edges = [start - 4, start, end - 4, end];
        bench.at(100).poke_words(&edges.map(|it| (it, 0)));
        bench.set(CR, &[(0, psize << 8 | sector << 3 | START_ERASE)]);
        assert_eq!(bench.at(99 + milliseconds * MILLISECOND).read(SR), BSY);
        assert_eq!(bench.at(101 + milliseconds * MILLISECOND).read(SR), 0);
        assert_eq!(edges.map(|it| bench.peek(it)), [0, !0, !0, 0]);
        assert_eq!(bench.read(CR) & 1 << 16, 0, "STRT");
    }
}

#[test]
fn a_core_that_runs_from_flash_stalls_while_it_is_busy() {
    // adds r0, #1; b back
    let loops = |engine, is_programmed: bool, end| {
        let mut bench = unlock(Bench::at_reset(&description(), &[0x3001, 0xE7FD], engine));
        bench.at(5000).set(CR, &[(0, X32 | PG)]);
        if is_programmed {
            bench.set(SECTOR_1, &[(0, 0), (4, 0), (8, 0)]);
        }
        bench.at(end).machine.instructions(0)
    };
    let stalled = loops(Engine::Blocks, true, 9000);
    assert_eq!(stalled, loops(Engine::Lockstep, true, 9000));
    assert!(stalled.abs_diff(loops(Engine::Blocks, false, 9000 - 3 * PROGRAM_CYCLES)) <= 2);
}

#[test]
fn each_mistake_sets_its_flag_and_changes_nothing() {
    for (cr, address, size, flags) in [
        (X32, SECTOR_1, Size::Word, 0x80),
        (X32, SECTOR_1 - 0x0800_0000, Size::Word, 0x80),
        (X32 | PG, SECTOR_1, Size::Half, 0x40),
        (ERRIE | PG, SECTOR_1, Size::Word, 0x42),
        (X32 | PG, 0x1FFF_C004, Size::Word, WRPERR),
    ] {
        let mut bench = unlock(Bench::new());
        bench
            .set(CR, &[(0, cr)])
            .try_write(address, size, 0)
            .unwrap();
        assert_eq!((bench.read(SR), bench.peek(address)), (flags, !0));
        assert_eq!(bench.is_pending(4), cr & ERRIE != 0);
        assert_eq!(bench.set(SR, &[(0, flags)]).read(SR), 0);
    }
    let mut bench = unlock(Bench::new());
    bench
        .set(CR, &[(0, 3 << 8 | PG)])
        .set(SECTOR_1, &[(12, 0), (16, 0)]);
    assert_eq!((bench.read(SR), bench.peek(SECTOR_1 + 12)), (0x20, !0));
}

#[test]
fn a_wrong_key_is_a_bus_error_and_locks_until_reset() {
    let mut bench = Bench::new();
    for key in [1, 0x4567_0123, 0xCDEF_89AB] {
        assert_eq!(
            bench.try_write(FLASH + KEYR, Size::Word, key),
            Err(DeviceError::Bus)
        );
    }
    assert_eq!(bench.read(CR), 1 << 31);
    bench.drive("NRST", false).drive("NRST", true);
    assert_eq!(unlock(bench).read(CR), 0);
}

#[test]
fn option_bytes_protect_a_sector_and_survive_a_reset() {
    let mut bench = unlock(Bench::new());
    bench
        .at(100)
        .set(OPTCR, &[(0, 0x0FFD_AAEE)])
        .at(300 * MILLISECOND);
    bench.drive("NRST", false).drive("NRST", true);
    assert_eq!(
        (bench.read(OPTCR), bench.read(0x1FFF_C008) & 0xFFF),
        (0x0FFD_AAED, 0xFFD)
    );
    let mut bench = unlock(bench);
    for cr in [1 << 3 | START_ERASE, 1 << 16 | 4] {
        assert_eq!(bench.set(CR, &[(0, cr)]).read(SR), WRPERR);
        bench.set(SR, &[(0, WRPERR)]);
    }
    bench.set(CR, &[(0, X32 | PG)]).set(SECTOR_1, &[(0, 0)]);
    assert_eq!((bench.read(SR), bench.peek(SECTOR_1)), (WRPERR, !0));
}

#[test]
fn a_lock_byte_closes_its_block_of_otp() {
    let mut bench = unlock(Bench::new());
    bench
        .set(CR, &[(0, X32 | PG)])
        .set(OTP, &[(32, 5), (512, 0xFFFF_00FF), (0, 6)]);
    assert_eq!(bench.read(SR), BSY);
    bench.set(OTP, &[(36, 7)]);
    assert_eq!(
        [SR, OTP, OTP + 32, OTP + 36].map(|it| bench.peek(it)),
        [BSY | WRPERR, 6, 5, !0]
    );
}

#[test]
fn dma_programs_one_word_after_the_other() {
    let mut bench = unlock(Bench::new());
    bench
        .at(100)
        .poke_words(&[(SRAM, 1), (SRAM + 4, 2), (SRAM + 8, 3)]);
    // DMA2's stream 0 copies three words from memory to memory.
    let stream = [
        (0x14, 3),
        (0x18, SRAM),
        (0x1C, SECTOR_1),
        (0x24, 4),
        (0x10, 0x5681),
    ];
    bench.set(CR, &[(0, X32 | PG)]).set(0x4002_6400, &stream);
    assert_eq!(bench.at(100 + 3 * PROGRAM_CYCLES - 1).read(SR), BSY);
    assert_eq!(bench.at(200 + 3 * PROGRAM_CYCLES).read(SR), 0);
    assert_eq!([0, 4, 8].map(|it| bench.peek(SECTOR_1 + it)), [1, 2, 3]);
}

#[test]
fn a_board_sets_the_unique_id_and_the_boot_rom_is_a_gap() {
    let mut description = description();
    let flash = description.device.get_mut("flash").unwrap();
    flash
        .parameters
        .insert("unique_id".into(), vec![1, 2, 3].into());
    let mut bench = Bench::at_reset(&description, SLEEP, Engine::Blocks);
    assert_eq!([0, 4, 8].map(|it| bench.read(0x1FFF_7A10 + it)), [1, 2, 3]);
    // 1.21 V of 3.3 V.
    assert_eq!(bench.read(0x1FFF_7A28) >> 16, 1502);
    bench.refuses(0x1FFF_0000, 0, "boot ROM");
}

#[test]
fn a_store_to_flash_waits_for_the_write_of_pg_that_dma_holds_up() {
    // r0 = CR; r1 = SECTOR_1; r2 = X32 | PG; r3 = X32.
    let set_up = [
        0xF643, 0x4010, 0xF2C4, 2, 0xF244, 0x100, 0xF6C0, 0x100, 0xF240, 0x2201, 0xF240, 0x2300,
    ];
    // str r2, [r0]; str r2, [r1]; adds r1, #4; ldr r4, [r0]; str r3, [r0]; b back
    let program = [
        &set_up[..],
        &[0x6002, 0x600A, 0x3104, 0x6804, 0x6003, 0xE7F9],
    ]
    .concat();
    for engine in [Engine::Blocks, Engine::Lockstep] {
        let mut bench = unlock(Bench::at_reset(&description(), &program, engine).with_all_clocks());
        // DMA2's stream 0 reads a timer without pause.
        bench.set(
            0x4002_6400,
            &[(0x14, 60_000), (0x18, TIM2), (0x1C, SRAM), (0x10, 0x5081)],
        );
        assert_eq!(bench.at(60 * PROGRAM_CYCLES).read(SR) & !BSY, 0);
        assert!((0..40).all(|word| bench.peek(SECTOR_1 + 4 * word) == X32 | PG));
    }
}
