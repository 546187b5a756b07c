//! Loads and stores. Only here does a guest address become a host address: see [`Translator::admit`].

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};
use vpil_isa::{Address, Multiple, Offset, Op, Reg, Size, Stepping, Width};

use super::registers::Cell;
use super::shell::Cursors;
use super::{TRUSTED, Translator};
use crate::engine::block_port::{Leave, MISALIGNMENT_BITS, Window};
use crate::engine::native::frame::{Frame, State, Write};
use crate::engine::native::habits::Habit;
use crate::engine::native::{Notes, Target};
use crate::pipeline::{Decoded, Traits};

/// Guest data may be unaligned.
const GUEST: MemFlagsData = MemFlagsData::new().with_notrap();
/// A smaller window is left to the interpreter, so that the longest transfer fits into any.
const SMALLEST_WINDOW: u32 = 4 * 32;

/// A position in a log: a value, and a distance that is known now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub base: Value,
    pub ahead: i32,
}

pub struct Logs {
    /// A host address.
    pub writes: Cursor,
    /// A count.
    pub notes: Option<Cursor>,
}

impl Logs {
    pub fn new(cursors: &Cursors) -> Self {
        let at = |base| Cursor { base, ahead: 0 };
        Self {
            writes: at(cursors.writes),
            notes: cursors.notes.map(at),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Place {
    Known(u32),
    /// A value plus a constant.
    Near(Value, i32),
}

#[derive(Clone, Copy, Debug)]
struct Request {
    size: Size,
    count: u32,
    write: bool,
}

/// Whether an access is noted.
#[derive(Clone, Copy, Debug)]
enum Noted {
    No,
    Yes,
    If(Value),
}

/// Bytes of the storage, at offset `index + bias`.
#[derive(Clone, Copy, Debug)]
struct Admitted {
    index: Value,
    bias: u32,
    noted: Noted,
}

/// The windows that an access is translated for, with their numbers.
fn windows(habit: Habit, write: bool, target: &Target) -> Vec<(u32, Window)> {
    let open = |&(_, window): &(u32, Window)| {
        window.size >= SMALLEST_WINDOW
            && (window.base | window.offset).is_multiple_of(4)
            && match if write { window.write } else { window.read } {
                Leave::Always | Leave::OnCacheHit => true,
                Leave::Logged => target.notes == Notes::Flash,
                Leave::Never => false,
            }
    };
    let open = (0..).zip(target.windows.iter().copied()).filter(open);
    match habit.windows {
        0 => open.take(1).collect(),
        seen => open.filter(|(number, _)| seen >> number & 1 != 0).collect(),
    }
}

pub fn reachable(decoded: &Decoded, habit: Habit, target: &Target) -> bool {
    !windows(habit, decoded.shape.is(Traits::STORE), target).is_empty()
}

impl Translator<'_> {
    /// Any load or store of core registers. Gives the value that it loads for PC.
    pub(super) fn transfer(&mut self, op: Op) -> Option<Value> {
        match op {
            Op::Load(width, rt, at) => {
                let value = self.load(width, at);
                self.set(rt, value);
            }
            Op::Store(size, rt, at) => {
                let (place, value) = (self.resolve(at), self.get(rt));
                self.store(size, place, &[value]);
                self.write_back(at);
            }
            Op::LoadDual(pair, at) => {
                let place = self.resolve(at);
                let words = self.load_words(place, 2, I32);
                self.write_back(at);
                self.set(pair[0], words[0]);
                self.set(pair[1], words[1]);
            }
            Op::StoreDual(pair, at) => {
                let (place, words) = (self.resolve(at), pair.map(|reg| self.get(reg)));
                self.store_words(place, &words);
                self.write_back(at);
            }
            Op::LoadMultiple(multiple) => {
                let place = self.span(multiple);
                let words = self.load_words(place, multiple.count.into(), I32);
                for (number, &word) in multiple.numbers().zip(&words) {
                    self.write(Cell::Core(number as u8), word);
                }
                return words
                    .last()
                    .copied()
                    .filter(|_| multiple.list & Multiple::PC != 0);
            }
            Op::StoreMultiple(multiple) => {
                let read = |number| self.read(Cell::Core(number as u8), I32);
                let words: Vec<_> = multiple.numbers().map(read).collect();
                let place = self.span(multiple);
                self.store_words(place, &words);
            }
            _ => unreachable!("{op:?} is no plain transfer"),
        }
        None
    }

    /// The lowest address of LDM or STM. It also updates the base.
    fn span(&mut self, multiple: Multiple) -> Place {
        let bytes = 4 * i16::from(multiple.count);
        let step = if multiple.descending { -bytes } else { bytes };
        match multiple.writeback {
            true => self.step_base(multiple.rn.number(), step),
            false => Place::Near(self.get(multiple.rn), step.min(0).into()),
        }
    }

    /// Moves a base by whole words: down before the access, or up after it.
    pub(super) fn step_base(&mut self, base: u8, step: i16) -> Place {
        let start = self.read(Cell::Core(base), I32);
        let end = self.plus(start, step.into());
        self.write(Cell::Core(base), end);
        Place::Near(start, step.min(0).into())
    }

    fn resolve(&mut self, at: Address) -> Place {
        match at {
            Address::Offset(Offset { rn, offset })
            | Address::Unprivileged(Offset { rn, offset })
            | Address::Stepping(Stepping { rn, offset, .. }) => {
                Place::Near(self.get(rn), offset.into())
            }
            Address::Indexed(at) => {
                let base = self.get(at.rn);
                Place::Near(self.indexed(base, at.rm, at.shift), 0)
            }
            Address::Literal(address) => Place::Known(address),
        }
    }

    pub(super) fn indexed(&mut self, base: Value, index: Reg, shift: u8) -> Value {
        let mut distance = self.get(index);
        if shift != 0 {
            distance = self.ins().ishl_imm_u(distance, i64::from(shift));
        }
        self.ins().iadd(base, distance)
    }

    fn write_back(&mut self, at: Address) {
        if let Address::Stepping(Stepping { rn, step, .. }) = at {
            let base = self.get(rn);
            let moved = self.plus(base, step.into());
            self.set(rn, moved);
        }
    }

    pub(super) fn load(&mut self, width: Width, at: Address) -> Value {
        let place = self.resolve(at);
        let value = self.load_from(width, place);
        self.write_back(at);
        value
    }

    pub(super) fn load_from(&mut self, width: Width, place: Place) -> Value {
        let (pointer, bias, _) = self.reach(place, width.size(), 1, false);
        self.load_guest(width, pointer, bias)
    }

    fn load_guest(&mut self, width: Width, pointer: Value, bias: i32) -> Value {
        match width {
            Width::Byte => self.ins().uload8(I32, GUEST, pointer, bias),
            Width::SignedByte => self.ins().sload8(I32, GUEST, pointer, bias),
            Width::Half => self.ins().uload16(I32, GUEST, pointer, bias),
            Width::SignedHalf => self.ins().sload16(I32, GUEST, pointer, bias),
            Width::Word => self.ins().load(I32, GUEST, pointer, bias),
        }
    }

    pub(super) fn load_words(&mut self, place: Place, count: u32, kind: Type) -> Vec<Value> {
        self.habit.unaligned = false;
        let (pointer, bias, _) = self.reach(place, Size::Word, count, false);
        let load = |word| self.ins().load(kind, GUEST, pointer, bias + 4 * word);
        (0..count as i32).map(load).collect()
    }

    pub(super) fn store_words(&mut self, place: Place, words: &[Value]) {
        self.habit.unaligned = false;
        self.store(Size::Word, place, words);
    }

    /// Stores, and logs what it overwrites. If its condition fails, it stores what was there.
    fn store(&mut self, size: Size, place: Place, values: &[Value]) {
        let (pointer, bias, index) = self.reach(place, size, values.len() as u32, true);
        let width = match size {
            Size::Byte => Width::Byte,
            Size::Half => Width::Half,
            Size::Word => Width::Word,
        };
        let log = self.logs.writes;
        for (number, mut value) in (0..).zip(values.iter().copied()) {
            let (bias, entry) = (
                bias + 4 * number,
                log.ahead + size_of::<Write>() as i32 * number,
            );
            let old = self.load_guest(width, pointer, bias);
            let place = self.plus(index, bias.wrapping_add(Write::tag(size) as i32));
            for (word, field) in [
                (place, offset_of!(Write, place)),
                (old, offset_of!(Write, old)),
            ] {
                (self.ins()).store(TRUSTED, word, log.base, entry + field as i32);
            }
            if let Some(guard) = self.guard {
                let new = self.cast(value, I32);
                value = self.ins().select(guard, new, old);
            }
            match size {
                Size::Byte => self.ins().istore8(GUEST, value, pointer, bias),
                Size::Half => self.ins().istore16(GUEST, value, pointer, bias),
                Size::Word => self.ins().store(GUEST, value, pointer, bias),
            };
        }
        self.logs.writes = self.moved(log, values.len() * size_of::<Write>(), self.guard);
    }

    fn moved(&mut self, cursor: Cursor, distance: usize, only_if: Option<Value>) -> Cursor {
        let Some(condition) = only_if else {
            let ahead = cursor.ahead + distance as i32;
            return Cursor { ahead, ..cursor };
        };
        let further = self.plus(cursor.base, distance as i32);
        let base = self.ins().select(condition, further, cursor.base);
        Cursor { base, ..cursor }
    }

    /// Admits, signs and notes an access. Gives a host address with the distance to add to it, and
    /// the offset in storage with the same distance to add.
    fn reach(&mut self, place: Place, size: Size, count: u32, write: bool) -> (Value, i32, Value) {
        let request = Request { size, count, write };
        let mut admitted = self.admit(place, request);
        if let Some(guard) = self.guard {
            let start = self.word(0);
            admitted.index = self.ins().select(guard, admitted.index, start);
        }
        self.note(admitted, request);
        let (distance, storage) = (self.widen(admitted.index, false), self.cursors.storage);
        let pointer = self.ins().iadd(storage, distance);
        (pointer, admitted.bias as i32, admitted.index)
    }

    /// Leaves unless all bytes lie in one window, or the instruction's condition fails. An index
    /// of zero is within the storage in any case.
    fn admit(&mut self, place: Place, request: Request) -> Admitted {
        let field = self.fields.access.expect("it is an access");
        let unaligned = self.habit.unaligned && request.size != Size::Byte;
        let mut windows = windows(self.habit, request.write, self.job.target);
        let (base, offset) = match place {
            Place::Known(address) => {
                let holds =
                    |window: &Window| address.wrapping_sub(window.base) <= room(window, request);
                if let Some(&(number, window)) = windows.iter().find(|(_, it)| holds(it))
                    && address.is_multiple_of(request.size.bytes())
                {
                    self.bits.known |= u64::from(number) << MISALIGNMENT_BITS << field;
                    return Admitted {
                        index: self.word(0),
                        bias: window.offset + (address - window.base),
                        noted: noted(&window),
                    };
                }
                (self.word(address), 0)
            }
            Place::Near(base, offset) => (base, offset),
        };

        let (number, last) = windows.pop().expect("the block can be translated");
        let (index, mut inside) = self.look_into(&last, (base, offset), request, unaligned);
        let mut admitted = Admitted {
            index,
            bias: last.offset,
            noted: noted(&last),
        };
        if windows.is_empty() {
            self.bits.known |= u64::from(number) << MISALIGNMENT_BITS << field;
        } else {
            admitted = Admitted {
                index: self.plus(index, last.offset as i32),
                bias: 0,
                noted: admitted.noted,
            };
            let mut mark = self.word(number);
            for (number, window) in windows {
                let (index, here) = self.look_into(&window, (base, offset), request, unaligned);
                let (index, number) = (self.plus(index, window.offset as i32), self.word(number));
                admitted.index = self.ins().select(here, index, admitted.index);
                admitted.noted = self.noted_if(here, noted(&window), admitted.noted);
                mark = self.ins().select(here, number, mark);
                inside = self.ins().bor(inside, here);
            }
            self.sign(mark, field + MISALIGNMENT_BITS);
        }
        if unaligned {
            let misalignment = self.mask(admitted.index, request.size.bytes() - 1);
            self.sign(misalignment, field);
            let offset = offset_of!(Frame, state) + offset_of!(State, traps_unaligned);
            let traps = self.load_field(I8, offset);
            self.doubt_if(traps);
        }
        if let Some(guard) = self.guard {
            let skipped = self.ins().bxor_imm_u(guard, 1);
            inside = self.ins().bor(inside, skipped);
        }
        self.require(inside);
        admitted
    }

    /// The distance of an address from the start of a window, and whether the access fits there.
    fn look_into(
        &mut self,
        window: &Window,
        (base, offset): (Value, i32),
        request: Request,
        unaligned: bool,
    ) -> (Value, Value) {
        let index = self.plus(base, offset.wrapping_sub(window.base as i32));
        let low_bits = match unaligned && window.read != Leave::Logged {
            true => 0,
            false => request.size.bytes().ilog2(),
        };
        // The rotation turns a misaligned address into one that is far too high.
        let turned = match low_bits {
            0 => index,
            _ => self.ins().rotr_imm_u(index, i64::from(low_bits)),
        };
        let highest = i64::from(room(window, request) >> low_bits);
        let fits = IntCC::UnsignedLessThanOrEqual;
        (index, self.ins().icmp_imm_u(fits, turned, highest))
    }

    fn noted_if(&mut self, condition: Value, yes: Noted, no: Noted) -> Noted {
        if let (Noted::Yes, Noted::Yes) | (Noted::No, Noted::No) = (yes, no) {
            return yes;
        }
        let [yes, no] = [yes, no].map(|noted| match noted {
            Noted::If(value) => value,
            _ => self
                .ins()
                .iconst(I8, i64::from(matches!(noted, Noted::Yes))),
        });
        Noted::If(self.ins().select(condition, yes, no))
    }

    /// Notes each word of an access for the cache that is asked afterwards.
    fn note(&mut self, admitted: Admitted, request: Request) {
        let noted = match self.guard {
            Some(guard) => self.noted_if(guard, admitted.noted, Noted::No),
            None => admitted.noted,
        };
        let (cursor, only_if) = match (self.logs.notes, noted) {
            (Some(cursor), Noted::Yes) => (cursor, None),
            (Some(cursor), Noted::If(condition)) => (cursor, Some(condition)),
            _ => return,
        };
        let mut distances: Vec<_> = (0..request.count).map(|word| 4 * word).collect();
        if self.habit.unaligned && self.job.target.notes == Notes::Cache {
            distances.push(request.size.bytes() - 1);
        }
        let start = self.load_field(I64, offset_of!(Frame, notes));
        let used = self.ins().ishl_imm_u(cursor.base, 2);
        let next = self.ins().iadd(start, used);
        for (number, distance) in (cursor.ahead..).zip(&distances) {
            let mut note = self.plus(admitted.index, (admitted.bias + distance) as i32);
            if request.size != Size::Word || self.habit.unaligned {
                note = self.mask(note, !3);
            }
            let note = self.plus(note, request.write.into());
            self.ins().store(TRUSTED, note, next, 4 * number);
        }
        self.logs.notes = Some(self.moved(cursor, distances.len(), only_if));
    }
}

/// The highest distance from the start of a window at which an access fits.
fn room(window: &Window, request: Request) -> u32 {
    window.size - request.size.bytes() * request.count
}

fn noted(window: &Window) -> Noted {
    match window.read {
        Leave::OnCacheHit | Leave::Logged => Noted::Yes,
        Leave::Always | Leave::Never => Noted::No,
    }
}
