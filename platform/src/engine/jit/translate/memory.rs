//! Loads and stores. Only here does a guest address become a host address: see
//! [`Translator::admit`].

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};
use vpil_isa::{Address, Multiple, Offset, Op, Reg, Size, Stepping, Width};

use super::registers::Cell;
use super::trampoline::Cursors;
use super::{TRUSTED, Translator};
use crate::engine::jit::frame::{GuestState, JitFrame, UndoRecord};
use crate::engine::jit::profile::AccessProfile;
use crate::engine::jit::{AccessLogKind, JitConfig};
use crate::engine::memo::block_memory::{MISALIGNMENT_BITS, MemoryWindow, Permission};
use crate::timing::{Decoded, Traits};

/// Guest data may be unaligned.
const GUEST: MemFlagsData = MemFlagsData::new().with_notrap();
/// A smaller window is left to the interpreter, so that the longest transfer fits into any.
const MIN_WINDOW_BYTES: u32 = 4 * 32;

/// A position in a log: a value, and a distance that is known now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogCursor {
    pub base: Value,
    pub ahead: i32,
}

pub struct Logs {
    /// The host address of the next undo record.
    pub writes: LogCursor,
    /// The length of the access log.
    pub access_log: Option<LogCursor>,
}

impl Logs {
    pub fn new(cursors: &Cursors) -> Self {
        let at = |base| LogCursor { base, ahead: 0 };
        Self {
            writes: at(cursors.writes),
            access_log: cursors.access_log.map(at),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum GuestAddress {
    Known(u32),
    /// A value plus a constant.
    Near(Value, i32),
}

#[derive(Clone, Copy, Debug)]
struct AccessRequest {
    size: Size,
    count: u32,
    write: bool,
}

/// Whether an access goes into the access log.
#[derive(Clone, Copy, Debug)]
enum IsLogged {
    No,
    Yes,
    If(Value),
}

/// Bytes of the storage, at offset `index + bias`.
#[derive(Clone, Copy, Debug)]
struct Admitted {
    index: Value,
    bias: u32,
    is_logged: IsLogged,
}

/// The windows that an access is translated for, with their numbers.
fn windows(
    access_profile: AccessProfile,
    write: bool,
    config: &JitConfig,
) -> Vec<(u32, MemoryWindow)> {
    let open = |&(_, window): &(u32, MemoryWindow)| {
        window.size >= MIN_WINDOW_BYTES
            && (window.base | window.offset).is_multiple_of(4)
            && match if write { window.write } else { window.read } {
                Permission::Always | Permission::OnCacheHit => true,
                Permission::Logged => config.log_kind == AccessLogKind::Flash,
                Permission::Never => false,
            }
    };
    let open = (0..).zip(config.windows.iter().copied()).filter(open);
    match access_profile.windows {
        0 => open.take(1).collect(),
        seen => open.filter(|(number, _)| seen >> number & 1 != 0).collect(),
    }
}

pub fn reachable(decoded: &Decoded, access_profile: AccessProfile, config: &JitConfig) -> bool {
    !windows(access_profile, decoded.shape.is(Traits::STORE), config).is_empty()
}

impl Translator<'_> {
    /// Translates a load or store of core registers. Returns the value that it loads for PC, if
    /// any.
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

    /// Returns the lowest address of an LDM or STM, and updates its base.
    fn span(&mut self, multiple: Multiple) -> GuestAddress {
        let bytes = 4 * i16::from(multiple.count);
        let step = if multiple.descending { -bytes } else { bytes };
        match multiple.writeback {
            true => self.step_base(multiple.rn.number(), step),
            false => GuestAddress::Near(self.get(multiple.rn), step.min(0).into()),
        }
    }

    /// Moves a base by whole words: down before the access, or up after it.
    pub(super) fn step_base(&mut self, base: u8, step: i16) -> GuestAddress {
        let start = self.read(Cell::Core(base), I32);
        let end = self.plus(start, step.into());
        self.write(Cell::Core(base), end);
        GuestAddress::Near(start, step.min(0).into())
    }

    fn resolve(&mut self, at: Address) -> GuestAddress {
        match at {
            Address::Offset(Offset { rn, offset })
            | Address::Unprivileged(Offset { rn, offset })
            | Address::Stepping(Stepping { rn, offset, .. }) => {
                GuestAddress::Near(self.get(rn), offset.into())
            }
            Address::Indexed(at) => {
                let base = self.get(at.rn);
                GuestAddress::Near(self.indexed(base, at.rm, at.shift), 0)
            }
            Address::Literal(address) => GuestAddress::Known(address),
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

    pub(super) fn load_from(&mut self, width: Width, place: GuestAddress) -> Value {
        let (pointer, bias, _) = self.host_address(place, width.size(), 1, false);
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

    pub(super) fn load_words(&mut self, place: GuestAddress, count: u32, kind: Type) -> Vec<Value> {
        self.access_profile.unaligned = false;
        let (pointer, bias, _) = self.host_address(place, Size::Word, count, false);
        let load = |word| self.ins().load(kind, GUEST, pointer, bias + 4 * word);
        (0..count as i32).map(load).collect()
    }

    pub(super) fn store_words(&mut self, place: GuestAddress, words: &[Value]) {
        self.access_profile.unaligned = false;
        self.store(Size::Word, place, words);
    }

    /// Stores, and logs what it overwrites. If its condition fails, it stores what was there.
    fn store(&mut self, size: Size, place: GuestAddress, values: &[Value]) {
        let (pointer, bias, index) = self.host_address(place, size, values.len() as u32, true);
        let width = match size {
            Size::Byte => Width::Byte,
            Size::Half => Width::Half,
            Size::Word => Width::Word,
        };
        let log = self.logs.writes;
        for (number, mut value) in (0..).zip(values.iter().copied()) {
            let (bias, entry) = (
                bias + 4 * number,
                log.ahead + size_of::<UndoRecord>() as i32 * number,
            );
            let old = self.load_guest(width, pointer, bias);
            let place = self.plus(index, bias.wrapping_add(UndoRecord::tag(size) as i32));
            for (word, field) in [
                (place, offset_of!(UndoRecord, place)),
                (old, offset_of!(UndoRecord, old)),
            ] {
                (self.ins()).store(TRUSTED, word, log.base, entry + field as i32);
            }
            if let Some(predicate) = self.predicate {
                let new = self.cast(value, I32);
                value = self.ins().select(predicate, new, old);
            }
            match size {
                Size::Byte => self.ins().istore8(GUEST, value, pointer, bias),
                Size::Half => self.ins().istore16(GUEST, value, pointer, bias),
                Size::Word => self.ins().store(GUEST, value, pointer, bias),
            };
        }
        self.logs.writes = self.moved(log, values.len() * size_of::<UndoRecord>(), self.predicate);
    }

    fn moved(&mut self, cursor: LogCursor, distance: usize, only_if: Option<Value>) -> LogCursor {
        let Some(condition) = only_if else {
            let ahead = cursor.ahead + distance as i32;
            return LogCursor { ahead, ..cursor };
        };
        let further = self.plus(cursor.base, distance as i32);
        let base = self.ins().select(condition, further, cursor.base);
        LogCursor { base, ..cursor }
    }

    /// Checks an access, and adds it to the signature and the access log. Returns a host address, a
    /// displacement, and the offset in storage. The displacement applies to both.
    fn host_address(
        &mut self,
        place: GuestAddress,
        size: Size,
        count: u32,
        write: bool,
    ) -> (Value, i32, Value) {
        let request = AccessRequest { size, count, write };
        let mut admitted = self.admit(place, request);
        if let Some(predicate) = self.predicate {
            let start = self.word(0);
            admitted.index = self.ins().select(predicate, admitted.index, start);
        }
        self.log_access(admitted, request);
        let (distance, storage) = (self.widen(admitted.index, false), self.cursors.storage);
        let pointer = self.ins().iadd(storage, distance);
        (pointer, admitted.bias as i32, admitted.index)
    }

    /// Takes a side exit unless all bytes lie in one window, or the instruction's condition fails.
    /// In that case the caller uses an index of zero, which is always within the storage.
    fn admit(&mut self, place: GuestAddress, request: AccessRequest) -> Admitted {
        let field = self.fields.access.expect("it is an access");
        let unaligned = self.access_profile.unaligned && request.size != Size::Byte;
        let mut windows = windows(self.access_profile, request.write, self.unit.config);
        let (base, offset) = match place {
            GuestAddress::Known(address) => {
                let holds = |window: &MemoryWindow| {
                    address.wrapping_sub(window.base) <= room(window, request)
                };
                if let Some(&(number, window)) = windows.iter().find(|(_, it)| holds(it))
                    && address.is_multiple_of(request.size.bytes())
                {
                    self.bits.known |= u64::from(number) << MISALIGNMENT_BITS << field;
                    return Admitted {
                        index: self.word(0),
                        bias: window.offset + (address - window.base),
                        is_logged: is_logged(&window),
                    };
                }
                (self.word(address), 0)
            }
            GuestAddress::Near(base, offset) => (base, offset),
        };

        let (number, last) = windows.pop().expect("the block can be translated");
        let (index, mut inside) = self.check_window(&last, (base, offset), request, unaligned);
        let mut admitted = Admitted {
            index,
            bias: last.offset,
            is_logged: is_logged(&last),
        };
        if windows.is_empty() {
            self.bits.known |= u64::from(number) << MISALIGNMENT_BITS << field;
        } else {
            admitted = Admitted {
                index: self.plus(index, last.offset as i32),
                bias: 0,
                is_logged: admitted.is_logged,
            };
            let mut mark = self.word(number);
            for (number, window) in windows {
                let (index, here) = self.check_window(&window, (base, offset), request, unaligned);
                let (index, number) = (self.plus(index, window.offset as i32), self.word(number));
                admitted.index = self.ins().select(here, index, admitted.index);
                admitted.is_logged =
                    self.is_logged_if(here, is_logged(&window), admitted.is_logged);
                mark = self.ins().select(here, number, mark);
                inside = self.ins().bor(inside, here);
            }
            self.append_signature(mark, field + MISALIGNMENT_BITS);
        }
        if unaligned {
            let misalignment = self.mask(admitted.index, request.size.bytes() - 1);
            self.append_signature(misalignment, field);
            let offset = offset_of!(JitFrame, state) + offset_of!(GuestState, traps_unaligned);
            let traps = self.load_field(I8, offset);
            self.exit_at_end_if(traps);
        }
        if let Some(predicate) = self.predicate {
            let skipped = self.ins().bxor_imm_u(predicate, 1);
            inside = self.ins().bor(inside, skipped);
        }
        self.require(inside);
        admitted
    }

    /// The distance of an address from the start of a window, and whether the access fits there.
    fn check_window(
        &mut self,
        window: &MemoryWindow,
        (base, offset): (Value, i32),
        request: AccessRequest,
        unaligned: bool,
    ) -> (Value, Value) {
        let index = self.plus(base, offset.wrapping_sub(window.base as i32));
        let low_bits = match unaligned && window.read != Permission::Logged {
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

    fn is_logged_if(&mut self, condition: Value, yes: IsLogged, no: IsLogged) -> IsLogged {
        if let (IsLogged::Yes, IsLogged::Yes) | (IsLogged::No, IsLogged::No) = (yes, no) {
            return yes;
        }
        let [yes, no] = [yes, no].map(|is_logged| match is_logged {
            IsLogged::If(value) => value,
            _ => self
                .ins()
                .iconst(I8, i64::from(matches!(is_logged, IsLogged::Yes))),
        });
        IsLogged::If(self.ins().select(condition, yes, no))
    }

    /// Logs each word of an access, for the cache that is asked afterwards.
    fn log_access(&mut self, admitted: Admitted, request: AccessRequest) {
        let is_logged = match self.predicate {
            Some(predicate) => self.is_logged_if(predicate, admitted.is_logged, IsLogged::No),
            None => admitted.is_logged,
        };
        let (cursor, only_if) = match (self.logs.access_log, is_logged) {
            (Some(cursor), IsLogged::Yes) => (cursor, None),
            (Some(cursor), IsLogged::If(condition)) => (cursor, Some(condition)),
            _ => return,
        };
        let mut distances: Vec<_> = (0..request.count).map(|word| 4 * word).collect();
        if self.access_profile.unaligned && self.unit.config.log_kind == AccessLogKind::Cache {
            distances.push(request.size.bytes() - 1);
        }
        let start = self.load_field(I64, offset_of!(JitFrame, access_log));
        let used = self.ins().ishl_imm_u(cursor.base, 2);
        let next = self.ins().iadd(start, used);
        for (number, distance) in (cursor.ahead..).zip(&distances) {
            let mut entry = self.plus(admitted.index, (admitted.bias + distance) as i32);
            if request.size != Size::Word || self.access_profile.unaligned {
                entry = self.mask(entry, !3);
            }
            let entry = self.plus(entry, request.write.into());
            self.ins().store(TRUSTED, entry, next, 4 * number);
        }
        self.logs.access_log = Some(self.moved(cursor, distances.len(), only_if));
    }
}

/// The highest distance from the start of a window at which an access fits.
fn room(window: &MemoryWindow, request: AccessRequest) -> u32 {
    window.size - request.size.bytes() * request.count
}

fn is_logged(window: &MemoryWindow) -> IsLogged {
    match window.read {
        Permission::OnCacheHit | Permission::Logged => IsLogged::Yes,
        Permission::Always | Permission::Never => IsLogged::No,
    }
}
