//! What the RTC's registers give, and when they take a write.

use super::calendar::{DATE_BITS, TIME_BITS};
use super::domain::SYNC_EDGES;
use super::fields::*;
use super::{Protection, Rtc};

const KEYS: [u8; 2] = [0xCA, 0x53];

/// The enables that bar writes to a register, each with the flag that allows them again.
const WRITE_FLAGS: [(Control, Status); 3] = [
    (Control::ALRAE, Status::ALRAWF),
    (Control::ALRBE, Status::ALRBWF),
    (Control::WUTE, Status::WUTWF),
];

impl Rtc {
    fn status(&self) -> Status {
        let (mut status, crossings) = (self.domain.status, self.crossings);
        for ((enable, flag), edge) in WRITE_FLAGS.into_iter().zip(crossings.disabled) {
            status.set(
                flag,
                !self.domain.control.contains(enable) && edge <= self.edge,
            );
        }
        status.set(
            Status::INITF,
            status.contains(Status::INIT) && crossings.init <= self.edge,
        );
        status.set(Status::INITS, self.domain.now.calendar.has_year());
        status.set(Status::SHPF, crossings.shift > self.edge);
        status.set(Status::RECALPF, crossings.calibration > self.edge);
        status
    }

    pub(super) fn register(&self, offset: u32) -> Option<u32> {
        let (domain, stamp) = (&self.domain, self.detectors.stamp);
        let reading = if self.bypasses_shadow() {
            domain.now
        } else {
            self.shadow
        };
        Some(match offset {
            TR => reading.calendar.time,
            DR => reading.calendar.date,
            SSR => reading.subseconds,
            CR => domain.control.bits(),
            ISR => self.status().bits(),
            PRER => domain.prer,
            WUTR => domain.wutr.into(),
            CALIBR => domain.calibr,
            ALRMAR | ALRMBR => domain.alarms[usize::from(offset == ALRMBR)].time,
            ALRMASSR | ALRMBSSR => domain.alarms[usize::from(offset == ALRMBSSR)].subseconds,
            WPR | SHIFTR => 0,
            TSTR => stamp.map_or(0, |it| it.calendar.time),
            TSDR => stamp.map_or(0, |it| it.calendar.date_without_year()),
            TSSSR => stamp.map_or(0, |it| it.subseconds),
            CALR => domain.calr,
            TAFCR => self.tafcr.bits(),
            BKP0R..=BKP19R => self.backup[(offset - BKP0R) as usize / 4],
            _ => return None,
        })
    }

    pub(super) fn set_register(&mut self, offset: u32, value: u32) {
        match offset {
            WPR => {
                self.protection = match (self.protection, value as u8) {
                    (Protection::FirstKey, key) if key == KEYS[1] => Protection::Unlocked,
                    (_, key) if key == KEYS[0] => Protection::FirstKey,
                    _ => Protection::Locked,
                }
            }
            ISR => self.set_status(Status::from_bits_truncate(value)),
            TAFCR => self.tafcr = Tamper::from_bits_truncate(value),
            BKP0R..=BKP19R if self.domain.status.intersects(Status::TAMPERS) => {}
            BKP0R..=BKP19R => self.backup[(offset - BKP0R) as usize / 4] = value,
            _ if self.protection == Protection::Unlocked => self.set_protected(offset, value),
            _ => {}
        }
    }

    fn set_protected(&mut self, offset: u32, value: u32) {
        let status = self.status();
        let is_initializing = status.contains(Status::INITF);
        let alarm = usize::from(matches!(offset, ALRMBR | ALRMBSSR));
        let (alarm_enable, alarm_write_flag) = WRITE_FLAGS[alarm];
        let domain = &mut self.domain;
        match offset {
            CR => self.set_control(Control::from_bits_truncate(value)),
            TR if is_initializing => {
                domain.now.calendar.time = value & TIME_BITS;
                self.shadow.calendar.time = value & TIME_BITS;
            }
            DR if is_initializing => {
                domain.now.calendar.date = value & DATE_BITS;
                self.shadow.calendar.date = value & DATE_BITS;
            }
            PRER if is_initializing => domain.prer = value & (PREDIV_A | PREDIV_S),
            CALIBR if is_initializing => domain.calibr = value & (DCS | DC),
            WUTR if status.contains(Status::WUTWF) => domain.wutr = value as u16,
            ALRMAR | ALRMBR if is_initializing || status.contains(alarm_write_flag) => {
                domain.alarms[alarm].time = value;
            }
            ALRMASSR | ALRMBSSR if is_initializing || !domain.control.contains(alarm_enable) => {
                domain.alarms[alarm].subseconds = value & (MASKSS | ALARM_SS);
            }
            SHIFTR if !status.contains(Status::SHPF) => {
                domain.shift(value);
                domain.status -= Status::RSF;
                self.crossings.shift = self.edge + SYNC_EDGES;
            }
            CALR if !status.contains(Status::RECALPF) => {
                // A shorter cycle holds the lowest bits of CALM at zero.
                let stuck = if value & CALW8 != 0 {
                    0b11
                } else {
                    u32::from(value & CALW16 != 0)
                };
                domain.calr = value & (CALP | CALW8 | CALW16 | CALM) & !stuck;
                self.crossings.calibration = self.edge + 3 * domain.pulses_per_step();
            }
            _ => {}
        }
    }

    fn set_control(&mut self, written: Control) {
        let (old, status) = (self.domain.control, self.status());
        let hour_change = Control::ADD1H | Control::SUB1H;
        let mut kept = hour_change;
        if !status.contains(Status::INITF) {
            kept |= Control::REFCKON | Control::FMT | Control::DCE;
            self.domain.hour_change |= written & hour_change;
        }
        if !status.contains(Status::WUTWF) {
            kept |= Control::WUCKSEL;
        }
        let new = (old & kept) | (written - kept);
        self.domain.control = new;
        for ((enable, _), edge) in WRITE_FLAGS.into_iter().zip(&mut self.crossings.disabled) {
            if (old - new).contains(enable) {
                *edge = self.edge + SYNC_EDGES;
            }
        }
        if (new - old).contains(Control::WUTE) {
            self.domain.start_wakeup_timer();
        }
        if new.contains(Control::BYPSHAD) {
            self.domain.status -= Status::RSF;
        }
    }

    fn set_status(&mut self, written: Status) {
        let old = self.domain.status;
        if (old - written).contains(Status::TSF) {
            self.detectors.stamp = None;
        }
        self.domain.status -= Status::EVENTS - written;
        if self.protection != Protection::Unlocked {
            return;
        }
        self.domain.status -= Status::RSF - written;
        if (written - old).contains(Status::INIT) {
            self.domain.status = (self.domain.status | Status::INIT) - Status::RSF;
            self.crossings.init = self.edge + SYNC_EDGES;
        } else if (old - written).contains(Status::INIT) {
            self.domain.restart(self.edge);
        }
    }
}
