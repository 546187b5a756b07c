//! The CAN controllers. A bit takes 16 cycles, at 1 Mbit/s.

use vpil_devices::can::Header;
use vpil_devices::serial::Message;

use crate::bench::*;

const CAN1: u32 = 0x4000_6400;
const CAN2: u32 = 0x4000_6800;

const MCR: u32 = 0;
const MSR: u32 = 4;
const TSR: u32 = 8;
const RF0R: u32 = 0x0C;
const RF1R: u32 = 0x10;
const IER: u32 = 0x14;
const ESR: u32 = 0x18;
const BTR: u32 = 0x1C;
const TIR: [u32; 3] = [0x180, 0x190, 0x1A0];
const RIR: [u32; 2] = [0x1B0, 0x1C0];
const FMR: u32 = 0x200;
const FM1R: u32 = 0x204;
const FS1R: u32 = 0x20C;
const FFA1R: u32 = 0x214;
const FA1R: u32 = 0x21C;

const TXFP: u32 = 4;
const RFLM: u32 = 8;
const NART: u32 = 0x10;
const LBKM: u32 = 1 << 30;
const SILM: u32 = 1 << 31;

const BIT: u64 = 16;
/// The start of the first frame: a bit after the 11 that synchronise.
const START: u64 = 12 * BIT;
/// With identifier 0 and no data, all 34 bits to the end of the CRC are dominant, and 6 are stuffed.
const ZEROS: u64 = 40;

fn start(bench: &mut Bench, can: u32, mcr: u32, btr: u32) {
    bench.set(can, &[(MCR, 1), (BTR, btr | 0x0023_0001), (MCR, mcr)]);
}

/// CAN1 on its way to normal mode, with a filter that passes everything.
fn controller(mcr: u32, btr: u32) -> Bench {
    let mut bench = Bench::new();
    bench.set(CAN1, &[(FA1R, 1), (FMR, 14 << 8)]);
    start(&mut bench, CAN1, mcr, btr);
    bench
}

fn request(id: u32) -> u32 {
    id << 21 | 1
}

fn frame(id: u32, bytes: &[u8]) -> Message {
    let header = Header {
        id,
        is_extended: id > 0x7FF,
        is_remote: false,
        dlc: bytes.len() as u8,
    };
    Message {
        bytes: bytes.to_vec(),
        header: Some(header),
    }
}

fn heard_ids(bench: &mut Bench) -> Vec<u32> {
    let replies = bench.node_heard("CAN1").into_iter();
    replies.map(|it| it.message.header.unwrap().id).collect()
}

/// Writes the frame out as text, divides it by hand, and stuffs it.
fn bits_by_hand(
    Header {
        id,
        is_extended,
        is_remote,
        dlc,
    }: Header,
    data: &[u8],
) -> u64 {
    let rtr = u8::from(is_remote);
    let mut text = match is_extended {
        true => format!("0{:011b}11{:018b}{rtr}00{dlc:04b}", id >> 18, id & 0x3FFFF),
        false => format!("0{id:011b}{rtr}00{dlc:04b}"),
    };
    text.extend(data.iter().map(|byte| format!("{byte:08b}")));
    let mut rest: Vec<u8> = text.bytes().map(|it| it & 1).chain([0; 15]).collect();
    for index in 0..text.len() {
        if rest[index] == 1 {
            [15, 14, 10, 8, 7, 4, 3, 0]
                .iter()
                .for_each(|power| rest[index + 15 - power] ^= 1);
        }
    }
    let crc: String = rest[text.len()..].iter().map(u8::to_string).collect();
    let mut line = String::new();
    for bit in text.chars().chain(crc.chars()) {
        line.push(bit);
        line.extend(line.ends_with("00000").then_some('1'));
        line.extend(line.ends_with("11111").then_some('0'));
    }
    line.len() as u64
}

#[test]
fn frame_lengths_agree_with_a_count_by_hand() {
    assert_eq!(Header::default().stuffed_bits(&[]), ZEROS);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let (is_extended, is_remote, dlc) = (random.bool(), random.u8(..5) == 0, random.u8(..16));
        let id = random.u32(..1 << if is_extended { 29 } else { 11 });
        let header = Header {
            id,
            is_extended,
            is_remote,
            dlc,
        };
        let data: Vec<_> = (0..header.length()).map(|_| random.u8(..)).collect();
        assert_eq!(
            header.stuffed_bits(&data),
            bits_by_hand(header, &data),
            "{header:?}"
        );
    }
}

#[test]
fn it_starts_asleep_and_joins_after_eleven_bits() {
    let mut bench = Bench::new();
    let values = [MCR, MSR, TSR, BTR, FMR].map(|offset| bench.read(CAN1 + offset));
    assert_eq!(
        values,
        [0x1_0002, 0xC02, 0x1C00_0000, 0x0123_0000, 0x2A1C_0E01]
    );
    start(&mut bench, CAN1, 0, 0);
    assert_eq!(
        [175, 176].map(|at| bench.at(at).read(CAN1 + MSR)),
        [0xC01, 0xC00]
    );
    bench.set(CAN1, &[(BTR, 0), (IER, 1 << 17), (MCR, 2)]);
    assert_eq!(
        [BTR, MSR].map(|it| bench.read(CAN1 + it)),
        [0x0023_0001, 0xC12]
    );
    assert!(bench.is_pending(22));
}

#[test]
fn an_acknowledged_frame_completes_at_its_end() {
    let mut bench = controller(0, 0);
    bench
        .connect_node("CAN1", None)
        .set(CAN1, &[(IER, 1), (TIR[0], request(0))]);
    let end = START + (ZEROS + 10) * BIT;
    assert_eq!(
        [end - 1, end].map(|at| bench.at(at).read(CAN1 + TSR)),
        [0x1900_0000, 0x1C00_0003]
    );
    assert!(bench.is_pending(19));
    assert_eq!(bench.node_heard("CAN1")[0].at, end);
}

#[test]
fn mailboxes_go_by_identifier_or_by_request() {
    for (mcr, order, lowest) in [(0, [1, 2, 3], 0), (TXFP, [3, 1, 2], 2)] {
        let mut bench = controller(mcr, 0);
        bench.connect_node("CAN1", None);
        bench.set(
            CAN1,
            &[
                (TIR[0], request(3)),
                (TIR[1], request(1)),
                (TIR[2], request(2)),
            ],
        );
        assert_eq!(bench.read(CAN1 + TSR), 1 << (29 + lowest) | lowest << 24);
        assert_eq!(heard_ids(bench.at(5000)), order);
    }
}

#[test]
fn a_lower_identifier_wins_arbitration() {
    for (mcr, status) in [(0, 3), (NART, 5)] {
        let mut bench = controller(mcr, 0);
        bench
            .connect_node("CAN1", None)
            .at(180)
            .node_sends("CAN1", frame(0, &[]));
        bench.set(CAN1, &[(TIR[0], request(1))]);
        let valid = START + (ZEROS + 9) * BIT;
        assert_eq!(
            [valid - 1, valid].map(|at| bench.at(at).read(CAN1 + RF0R)),
            [0, 1]
        );
        assert_eq!(bench.at(5000).read(CAN1 + TSR) & 0xFF, status);
    }
}

#[test]
fn alone_it_turns_passive_and_repeats_for_ever_at_no_cost() {
    let mut bench = controller(0, 0);
    bench.set(CAN1, &[(IER, 1 << 15 | 1 << 9), (TIR[0], request(0))]);
    let failure = |attempt: u64| START + ((ZEROS + 2) * attempt + 17 * (attempt - 1)) * BIT;
    let states = [1, 12, 15].map(|attempt| bench.at(failure(attempt)).read(CAN1 + ESR));
    assert_eq!(states, [8 << 16 | 0x30, 96 << 16 | 0x31, 120 << 16 | 0x31]);
    assert!(!bench.is_pending(22));
    assert_eq!(bench.at(failure(16)).read(CAN1 + ESR), 128 << 16 | 0x33);
    assert!(bench.is_pending(22));
    // An event for each of these attempts would take the test hours.
    let late = failure(16) + 10_000_000_000 * (ZEROS + 2 + 25) * BIT;
    assert_eq!(bench.at(late - 1).read(CAN1 + MSR), 0xD04);
    bench.set(CAN1, &[(TSR, 0x80)]);
    assert_eq!(
        [late - 1, late].map(|at| bench.at(at).read(CAN1 + TSR) & 0xFF),
        [0x88, 0x09]
    );
    assert_eq!(bench.read(CAN1 + ESR), 128 << 16 | 0x33);
}

#[test]
fn test_modes_choose_who_hears_a_frame() {
    for (btr, own, other) in [(LBKM, 1, 1), (SILM, 0, 0), (LBKM | SILM, 1, 0)] {
        let mut bench = controller(0, btr);
        bench
            .connect_node("CAN1", None)
            .set(CAN1, &[(TIR[0], request(5))])
            .at(5000);
        assert_eq!(
            (bench.read(CAN1 + RF0R), heard_ids(&mut bench).len()),
            (own, other)
        );
    }
}

#[test]
fn a_full_fifo_loses_the_third_frame_or_the_fourth() {
    for (mcr, last) in [(0, 4), (RFLM, 3)] {
        let mut bench = controller(mcr, 0);
        bench.set(CAN1, &[(IER, 8)]).at(200);
        (1..=4).for_each(|id| _ = bench.node_sends("CAN1", frame(id, &[9, 8])));
        assert_eq!(bench.at(9000).read(CAN1 + RF0R), 0x1B);
        assert!(bench.is_pending(20));
        bench.set(CAN1, &[(RF0R, 0x38), (RF0R, 0x20)]);
        let words = [RF0R, RIR[0], RIR[0] + 4, RIR[0] + 8].map(|it| bench.read(CAN1 + it));
        assert_eq!(words, [1, last << 21, 2, 0x0809]);
    }
}

#[test]
fn wide_filters_and_lists_come_first() {
    // Bank 0: two short masks. 1: four short identifiers. 2: a wide mask. 3: two wide ones, FIFO 1.
    let banks = [
        0xE000_2000,
        0xFFFF_0008,
        0x2020_2000,
        0x2060_2040,
        0x102 << 21,
        0x7FE << 21,
        0,
        0x103 << 21,
    ];
    for (id, expected) in [
        (0x1F0, Some((0, 0))),
        (0x1234, Some((0, 1))),
        (0x101, Some((0, 3))),
        (0x102, Some((0, 6))),
        (0x103, Some((1, 1))),
        (0x200, None),
    ] {
        let mut bench = controller(0, 0);
        bench.set(
            CAN1,
            &[
                (FMR, 0xE01),
                (FM1R, 0b1010),
                (FS1R, 0b1100),
                (FFA1R, 0b1000),
                (FA1R, 15),
            ],
        );
        let writes: Vec<_> = (0x240..).step_by(4).zip(banks).collect();
        bench.set(CAN1, &writes).set(CAN1, &[(FMR, 0xE00)]);
        bench.at(200).node_sends("CAN1", frame(id, &[])).at(5000);
        let fifo = [RF0R, RF1R]
            .iter()
            .position(|it| bench.peek(CAN1 + it) != 0);
        let found = fifo.map(|fifo| (fifo, bench.peek(CAN1 + RIR[fifo] + 4) >> 8));
        assert_eq!(found, expected, "{id:#x}");
    }
}

#[test]
fn the_second_controller_has_the_banks_from_its_start_bank_on() {
    for (first_bank, pending) in [(14, 0), (0, 1)] {
        let mut bench = controller(0, 0);
        bench.set(CAN1, &[(FMR, first_bank << 8)]);
        start(&mut bench, CAN2, 0, 0);
        bench
            .at(200)
            .node_sends("CAN1", frame(1, &[]))
            .node_sends("CAN2", frame(1, &[]))
            .at(5000);
        assert_eq!(
            [CAN1, CAN2].map(|it| bench.read(it + RF0R)),
            [1 - pending, pending]
        );
    }
}

#[test]
fn a_frame_wakes_it_and_is_lost() {
    let mut bench = controller(0x22, 0);
    bench.node_sends("CAN1", frame(0, &[]));
    let awake = (ZEROS + 2 + 11) * BIT;
    assert_eq!(
        [awake - 1, awake].map(|at| bench.at(at).read(CAN1 + MSR)),
        [0xC0A, 0xC08]
    );
    assert_eq!(bench.read(CAN1 + RF0R), 0);
}

#[test]
fn a_node_at_another_rate_acknowledges_nothing() {
    let mut bench = controller(NART, 0);
    bench
        .connect_node("CAN1", Some(500_000))
        .set(CAN1, &[(TIR[0], request(1))]);
    assert_eq!(bench.at(5000).read(CAN1 + TSR) & 0xFF, 9);
    assert!(heard_ids(&mut bench).is_empty() && bench.has_reported("1000000 bit/s"));
}
