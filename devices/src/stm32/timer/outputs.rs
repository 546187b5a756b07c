//! Output compare, complementary outputs, dead time and the break.

use super::Edges;

use super::{
    BKE, BKP, BREAK, CCE, CCNE, CCNP, CCP, Channel, FIRST_COMPLEMENT, MOE, Master, Notice, OSSI,
    OSSR, Timer,
};
use crate::stm32::field;

/// The values of OCxM. 0 is frozen.
const SET_ON_MATCH: u32 = 1;
const CLEAR_ON_MATCH: u32 = 2;
const TOGGLE_ON_MATCH: u32 = 3;
const FORCE_INACTIVE: u32 = 4;
const FORCE_ACTIVE: u32 = 5;
const PWM_1: u32 = 6;
const PWM_2: u32 = 7;

impl Timer {
    pub(super) fn channels(&self) -> &[Channel] {
        &self.channels[..self.layout.channels]
    }

    fn dead_time(&self) -> Edges {
        let code = u64::from(self.bdtr & 0xFF);
        let periods = match code >> 5 {
            0..4 => code,
            4 | 5 => (64 + (code & 63)) * 2,
            6 => (32 + (code & 31)) * 8,
            _ => (32 + (code & 31)) * 16,
        };
        periods * self.dts_period()
    }

    /// Puts OCxM, CCxE and CCxNE in force.
    pub(super) fn commutate(&mut self, index: usize) {
        let channel = &mut self.channels[index];
        channel.active_mode = field(channel.mode, 4, 3);
        channel.active_enables = channel.enables & (CCE | CCNE);
    }

    fn set_reference(&mut self, index: usize, level: bool) {
        if self.channels[index].reference != level {
            self.channels[index].reference = level;
            self.channels[index].live_at = self.now + self.dead_time();
        }
    }

    pub(super) fn act_on_match(&mut self, index: usize) {
        match self.channels[index].active_mode {
            SET_ON_MATCH => self.set_reference(index, true),
            CLEAR_ON_MATCH => self.set_reference(index, false),
            TOGGLE_ON_MATCH => self.set_reference(index, !self.channels[index].reference),
            _ => {}
        }
    }

    pub(super) fn stop_outputs(&mut self) {
        if self.bdtr & MOE != 0 {
            self.idle_at = self.now + self.dead_time();
        }
        self.bdtr &= !MOE;
    }

    pub(super) fn breaks(&self) -> bool {
        self.bdtr & BKE != 0 && self.break_input == (self.bdtr & BKP != 0)
    }

    /// The break is a level: while it lasts, MOE cannot be set, nor BIF cleared.
    pub(super) fn check_break(&mut self) {
        if self.breaks() {
            self.sr |= BREAK;
            self.stop_outputs();
        }
    }

    /// OCx and OCxN, by the manual's table of output control bits.
    fn pair(&self, index: usize) -> [Option<bool>; 2] {
        let channel = &self.channels[index];
        let enabled = [CCE, CCNE].map(|bit| channel.active_enables & bit != 0);
        let inverted = [CCP, CCNP].map(|bit| channel.enables & bit != 0);
        if !channel.is_output() || enabled == [false; 2] {
            return [None; 2];
        }
        let active = if self.layout.advanced && self.bdtr & MOE == 0 {
            let idle = [0, 1].map(|side| self.cr2 >> (8 + 2 * index + side) & 1 != 0);
            let active = [0, 1].map(|side| idle[side] != inverted[side]);
            let allowed = self.now >= self.idle_at && active != [true; 2];
            active.map(|active| (self.bdtr & OSSI != 0).then_some(active && allowed))
        } else if enabled == [true; 2] {
            let live = self.now >= channel.live_at;
            [channel.reference, !channel.reference].map(|active| Some(active && live))
        } else {
            let off_state = self.bdtr & OSSR != 0;
            enabled.map(|on| (on || off_state).then_some(on && channel.reference))
        };
        [0, 1].map(|side| active[side].map(|active| active != inverted[side]))
    }

    fn set_output(&mut self, line: usize, level: Option<bool>) {
        if std::mem::replace(&mut self.outputs[line], level) != level {
            self.notices.push(Notice::Output { line, level });
        }
    }

    /// Brings the references, the outputs and TRGO up to date.
    pub(super) fn drive(&mut self) {
        for index in 0..self.layout.channels {
            let channel = self.channels[index];
            let is_released =
                self.outputs[index].is_none() && self.output(FIRST_COMPLEMENT + index).is_none();
            let is_idle = channel.active_enables == 0 && channel.active_mode < FORCE_INACTIVE;
            if is_released && (is_idle || !channel.is_output()) {
                continue;
            }
            let below = match self.counts_down() {
                true => self.count <= channel.compare,
                false => self.count < channel.compare,
            };
            match channel.active_mode {
                _ if !channel.is_output() => {}
                FORCE_INACTIVE => self.set_reference(index, false),
                FORCE_ACTIVE => self.set_reference(index, true),
                PWM_1 => self.set_reference(index, below),
                PWM_2 => self.set_reference(index, !below),
                _ => {}
            }
            let [main, complement] = self.pair(index);
            self.set_output(index, main);
            if self.layout.advanced && index < 3 {
                self.set_output(FIRST_COMPLEMENT + index, complement);
            }
        }
        let trgo = match self.master() {
            Master::Enable => self.is_enabled(),
            Master::Reference(index) => self.channels[index].reference,
            Master::Reset | Master::Update | Master::ComparePulse => false,
        };
        if std::mem::replace(&mut self.trgo, trgo) != trgo {
            self.notices.push(Notice::Trigger(trgo));
        }
    }
}
