//! The guest's registers within a block: loaded when first read, and stored at its end.

use std::mem::offset_of;

use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};
use vpil_isa::Reg;

use super::{TRUSTED, Translator};
use crate::engine::jit::frame::{GuestState, JitFrame};

/// A word of the frame's state.
#[derive(Clone, Copy, Debug)]
pub enum Cell {
    Core(u8),
    Float(u8),
    Result,
    Sticky,
    Fpscr,
}

const WORDS: usize = size_of::<GuestState>() / 4;

impl Cell {
    fn index(self) -> usize {
        match self {
            Self::Core(number) => offset_of!(GuestState, r) / 4 + usize::from(number % 15),
            Self::Float(number) => offset_of!(GuestState, s) / 4 + usize::from(number % 32),
            Self::Result => offset_of!(GuestState, result) / 4,
            Self::Sticky => offset_of!(GuestState, sticky) / 4,
            Self::Fpscr => offset_of!(GuestState, fpscr) / 4,
        }
    }
}

pub struct Cells {
    values: [Option<Value>; WORDS],
    changed: [bool; WORDS],
}

impl Default for Cells {
    fn default() -> Self {
        Self {
            values: [None; WORDS],
            changed: [false; WORDS],
        }
    }
}

impl Translator<'_> {
    fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }

    /// Reinterprets a value's bits as an integer or as a float.
    pub(super) fn cast(&mut self, value: Value, kind: Type) -> Value {
        match self.type_of(value) == kind {
            true => value,
            false => self.ins().bitcast(kind, MemFlagsData::new(), value),
        }
    }

    pub(super) fn read(&mut self, cell: Cell, kind: Type) -> Value {
        let index = cell.index();
        let value = self.cells.values[index]
            .unwrap_or_else(|| self.load_field(kind, offset_of!(JitFrame, state) + 4 * index));
        self.cells.values[index] = Some(value);
        self.cast(value, kind)
    }

    /// Changes a cell, if the instruction's condition holds.
    pub(super) fn write(&mut self, cell: Cell, mut value: Value) {
        if let Some(predicate) = self.predicate {
            let (new, old) = (self.cast(value, I32), self.read(cell, I32));
            value = self.ins().select(predicate, new, old);
        }
        let index = cell.index();
        (self.cells.values[index], self.cells.changed[index]) = (Some(value), true);
    }

    pub(super) fn get(&mut self, reg: Reg) -> Value {
        self.read(Cell::Core(reg.number()), I32)
    }

    pub(super) fn get_or_zero(&mut self, reg: Option<Reg>) -> Value {
        match reg {
            Some(reg) => self.get(reg),
            None => self.word(0),
        }
    }

    pub(super) fn set(&mut self, reg: Reg, mut value: Value) {
        if reg == Reg::SP {
            value = self.mask(value, !3);
        }
        self.write(Cell::Core(reg.number()), value);
    }

    pub(super) fn store_cells(&mut self) {
        let frame = self.cursors.frame;
        for index in 0..WORDS {
            if let Some(value) = self.cells.values[index].filter(|_| self.cells.changed[index]) {
                let offset = offset_of!(JitFrame, state) + 4 * index;
                self.ins().store(TRUSTED, value, frame, offset as i32);
            }
        }
    }
}
