//! Output compare, complementary outputs, dead time and the break.

use super::fields::*;
use super::inputs::BKIN;
use super::{Channel, Edges, FIRST_COMPLEMENT, Master, Notice, Timer};
use crate::stm32::field_of;

/// The values of OCxM.
const FROZEN: u32 = 0;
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
        let code = u64::from(field_of(self.bdtr, DTG));
        let periods = match code >> 5 {
            0..4 => code,
            4 | 5 => (64 + (code & 63)) * 2,
            6 => (32 + (code & 31)) * 8,
            _ => (32 + (code & 31)) * 16,
        };
        periods * self.dts_period()
    }

    fn is_below(&self, index: usize) -> bool {
        match self.counts_down() {
            true => self.count <= self.channels[index].compare,
            false => self.count < self.channels[index].compare,
        }
    }

    /// Puts OCxM, CCxE and CCxNE in force.
    ///
    /// A PWM mode acts at once only after the frozen one. After any other it waits until the result
    /// of the comparison changes (RM0090, TIMx_CCMR1, note 2 on OC1M).
    pub(super) fn commutate(&mut self, index: usize) {
        let is_below = self.is_below(index);
        let channel = &mut self.channels[index];
        match channel.active_mode {
            FROZEN => channel.was_below = None,
            PWM_1 | PWM_2 => {}
            _ => channel.was_below = Some(is_below),
        }
        channel.active_mode = match channel.is_output() {
            true => field_of(channel.mode, OCM),
            false => FROZEN,
        };
        channel.active_enables = channel.enables & (CCE | CCNE);
    }

    /// With OCxFE, a trigger gives a PWM output the level that it has after a match.
    pub(super) fn enable_fast(&mut self) {
        for index in 0..self.layout.channels {
            let channel = self.channels[index];
            if channel.mode & OCFE != 0 && channel.active_mode >= PWM_1 && !channel.is_cleared {
                self.channels[index].was_below = Some(self.is_below(index));
                self.set_reference(index, self.counts_down() == (channel.active_mode == PWM_1));
            }
        }
    }

    fn follow_mode(&mut self, index: usize) {
        let (is_below, etrf) = (self.is_below(index), self.external_trigger());
        let channel = &mut self.channels[index];
        channel.is_cleared |= etrf && channel.mode & OCCE != 0;
        let level = match channel.active_mode {
            FORCE_INACTIVE => false,
            FORCE_ACTIVE => true,
            _ if channel.is_cleared => {
                channel.was_below = None;
                false
            }
            mode @ (PWM_1 | PWM_2) if channel.was_below != Some(is_below) => {
                channel.was_below = Some(is_below);
                is_below == (mode == PWM_1)
            }
            _ => return,
        };
        self.set_reference(index, level);
    }

    fn set_reference(&mut self, index: usize, level: bool) {
        if self.channels[index].reference != level {
            self.channels[index].reference = level;
            self.channels[index].live_at = self.now + self.dead_time();
        }
    }

    pub(super) fn act_on_match(&mut self, index: usize) {
        match self.channels[index].active_mode {
            _ if self.channels[index].is_cleared => {}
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
        self.bdtr & BKE != 0 && self.levels[BKIN] == (self.bdtr & BKP != 0)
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
            let idle = [0, 1].map(|side| field_of(self.cr2, OIS) >> (2 * index + side) & 1 != 0);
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
            if channel.is_output() && (channel.active_mode != FROZEN || channel.mode & OCCE != 0) {
                self.follow_mode(index);
            }
            let is_released =
                self.outputs[index].is_none() && self.output(FIRST_COMPLEMENT + index).is_none();
            if is_released && channel.active_enables == 0 {
                continue;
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
