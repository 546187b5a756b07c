//! The modes of moving parts: sticking and sliding, and the flanks of backlash.
//!
//! Dry friction is not a function of speed: at rest it takes whatever value balances the other
//! torques, up to a limit. Smoothing it would make the equations stiff and let a held load creep, so
//! each *contact* has modes instead, and a guard that turns negative when its mode ends. A body is
//! *held* while it sticks to the ground, and a joint is *locked* while its two sides stick together.
//! A sliding contact's guard is its relative speed in the direction of the slip. A sticking contact's
//! guard is the torque that its friction has in reserve. `mechanics` defines bodies and clusters.
//!
//! Every change of mode keeps two invariants: a held body's speed is exactly zero, and both sides of
//! a joint that locks get exactly the same speed. Small margins keep rounding from undoing a change
//! at once, which would make the contact chatter.

use super::mechanics::{Link, Mode, Part, Shape, Spring};
use crate::PlantError;

/// Friction holds this fraction more than its limit, so that rounding cannot undo a breakaway.
const HOLD_MARGIN: f64 = 1e-10;
/// Speeds that differ by this fraction are equal.
const SPEED_MARGIN: f64 = 1e-12;
/// The fraction of its reference length at which a rope has run out.
pub const ROPE_END: f64 = 1e-3;

/// What a guard watches, at the head of a body.
#[derive(Clone, Copy, Debug)]
pub enum Contact {
    /// Friction against the ground.
    Ground,
    /// The friction in its joint, of this size.
    Joint(f64),
    /// Backlash with half this gap.
    Flank(f64),
    /// The upstream position at which its rope has run out.
    RopeEnd(f64),
}

pub fn sign(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.signum() }
}

fn joint_friction(part: &Part) -> f64 {
    match part.link {
        Link::Spring(Spring { friction, .. }) => friction,
        _ => 0.0,
    }
}

/// Whether a part must move with its parent.
fn follows(part: &Part) -> bool {
    part.mode.locked || matches!(part.link, Link::Gear(_))
}

/// The contacts of all bodies, each with its head.
pub fn find(parts: &[Part]) -> Vec<(usize, Contact)> {
    let mut contacts = Vec::new();
    for (index, part) in parts.iter().enumerate() {
        if !matches!(part.link, Link::Gear(_)) && may_be_held(parts, part) {
            contacts.push((index, Contact::Ground));
        }
        let Link::Spring(spring) = part.link else {
            continue;
        };
        let contact = match spring.shape {
            Shape::Linear if spring.friction == 0.0 => continue,
            Shape::Linear => Contact::Joint(spring.friction),
            Shape::Backlash { half_gap } => Contact::Flank(half_gap),
            Shape::Rope {
                length, reference, ..
            } => Contact::RopeEnd(length - ROPE_END * reference),
        };
        contacts.push((index, contact));
    }
    contacts
}

/// Whether a part's body has friction of its own, or can stick to another.
fn may_be_held(parts: &[Part], part: &Part) -> bool {
    let in_body = |other: &Part| other.state == part.state;
    parts.iter().any(|other| {
        let joins = in_body(other) || in_body(&parts[other.parent]);
        (other.dry && in_body(other)) || (joins && joint_friction(other) > 0.0)
    })
}

/// Chooses every mode from the state alone. The parts must have been placed.
pub fn adopt(parts: &mut [Part], state: &[f64]) {
    for index in 0..parts.len() {
        let part = &parts[index];
        let speed = part.now.speed;
        let lead = parts[part.parent].now.speed - speed;
        let has_friction = joint_friction(part) > 0.0;
        let locked = has_friction && lead.abs() <= SPEED_MARGIN * speed.abs();
        parts[index].mode = Mode {
            held: speed == 0.0 && may_be_held(parts, part),
            direction: sign(speed),
            locked,
            slip: if locked { 0.0 } else { sign(lead) },
            contact: match part.link {
                Link::Spring(Spring {
                    shape: Shape::Backlash { half_gap },
                    ..
                }) => flank(state[part.state], half_gap),
                _ => 0.0,
            },
        };
    }
}

fn flank(twist: f64, half_gap: f64) -> f64 {
    sign(twist) * f64::from(twist.abs() > half_gap)
}

impl Contact {
    pub fn describe(self, name: &str) -> String {
        let what = match self {
            Self::Ground => "friction on",
            Self::Joint(_) => "friction in",
            Self::Flank(_) => "backlash of",
            Self::RopeEnd(_) => "length of",
        };
        format!("the {what} {name:?}")
    }

    /// Returns a value that is negative once the contact's present mode has ended.
    pub fn guard(self, parts: &[Part], index: usize, state: &[f64]) -> f64 {
        let part = &parts[index];
        let (mode, now, upstream) = (&part.mode, &part.now, &parts[part.parent].now);
        let reserve = || {
            (-now.min_torque).min(now.max_torque) + HOLD_MARGIN * (now.max_torque - now.min_torque)
        };
        match self {
            Self::Ground if mode.held && !mode.locked => reserve(),
            Self::Ground if !mode.held && part.dry => mode.direction * now.speed,
            Self::Ground => 1.0,
            Self::Joint(_) if !mode.locked => {
                mode.slip * (upstream.speed - now.speed) + SPEED_MARGIN * now.speed.abs()
            }
            Self::Joint(limit) if mode.held => limit * (1.0 + HOLD_MARGIN) + reserve(),
            Self::Joint(limit) => limit * (1.0 + HOLD_MARGIN) - now.demand().abs(),
            Self::Flank(half_gap) if mode.contact == 0.0 => half_gap - state[part.state].abs(),
            Self::Flank(half_gap) => mode.contact * state[part.state] - half_gap,
            Self::RopeEnd(end) => end - upstream.angle,
        }
    }

    /// Changes the mode after its guard has turned negative.
    pub fn cross(
        self,
        parts: &mut [Part],
        index: usize,
        state: &mut [f64],
        time: f64,
    ) -> Result<(), PlantError> {
        let Part {
            mode, now, parent, ..
        } = parts[index];
        let pushed = if now.min_torque > 0.0 { 1.0 } else { -1.0 };
        match self {
            Self::Ground if mode.held => release(parts, index, pushed),
            Self::Ground => hold(parts, index, state),
            Self::Joint(_) if !mode.locked => {
                set_slip(&mut parts[index], 0.0);
                if mode.held || parts[parent].mode.held {
                    hold(parts, index, state);
                }
                match_speeds(parts, state);
            }
            Self::Joint(_) if mode.held => {
                set_slip(&mut parts[index], -pushed);
                release(parts, index, pushed);
            }
            Self::Joint(_) => {
                match_speeds(parts, state);
                set_slip(&mut parts[index], sign(now.demand()));
            }
            Self::Flank(half_gap) => {
                parts[index].mode.contact = flank(state[parts[index].state], half_gap);
            }
            Self::RopeEnd(_) => {
                let name = &parts[index].name;
                let cause = format!("the rope of {name:?} has run out at {time} s");
                return Err(PlantError::new(cause));
            }
        }
        Ok(())
    }
}

fn set_slip(part: &mut Part, slip: f64) {
    (part.mode.locked, part.mode.slip) = (slip == 0.0, slip);
}

fn cluster_head(parts: &[Part], mut index: usize) -> usize {
    while follows(&parts[index]) {
        index = parts[index].parent;
    }
    index
}

/// Stops the cluster of a part, and locks its joints to others that are held.
fn hold(parts: &mut [Part], member: usize, state: &mut [f64]) {
    let head = cluster_head(parts, member);
    for index in head..parts.len() {
        if cluster_head(parts, index) == head {
            let part = &mut parts[index];
            (part.mode.held, part.mode.direction) = (true, 0.0);
            state[part.state + 1] = 0.0;
        }
    }
    for index in 0..parts.len() {
        let part = &parts[index];
        if joint_friction(part) > 0.0 && part.mode.held && parts[part.parent].mode.held {
            set_slip(&mut parts[index], 0.0);
        }
    }
}

/// Sets a held cluster moving, except for the bodies that their joints cannot drag along.
fn release(parts: &mut [Part], head: usize, direction: f64) {
    (parts[head].mode.held, parts[head].mode.direction) = (false, direction);
    for index in head + 1..parts.len() {
        let upstream = parts[parts[index].parent].mode;
        let part = &mut parts[index];
        if !part.mode.held || upstream.held || !follows(part) {
            continue;
        }
        let mut direction = upstream.direction;
        if let Link::Gear(gear) = part.link {
            direction *= gear.ratio.signum();
        } else if (direction * part.now.min_torque).min(direction * part.now.max_torque)
            < -joint_friction(part)
        {
            set_slip(part, direction);
            continue;
        }
        (part.mode.held, part.mode.direction) = (false, direction);
    }
}

/// Removes what rounding has left between the speeds on the two sides of each locked joint.
fn match_speeds(parts: &mut [Part], state: &mut [f64]) {
    for index in 0..parts.len() {
        let upstream = parts[parts[index].parent].now.speed;
        let part = &mut parts[index];
        if part.mode.locked {
            state[part.state + 1] = upstream;
        }
        part.now.speed = match part.link {
            Link::Gear(gear) => gear.ratio * upstream,
            _ => state[part.state + 1],
        };
    }
}
