//! The equations of trees of moving parts.
//!
//! Parts that gears join form a *body*, whose first part, its head, has the states. Bodies that
//! stuck joints join form a *cluster*, which moves as one or is held as one. In a held cluster
//! the share of each friction is indeterminate, so each part passes upstream not a torque but the
//! range of torques that it can balance. Linear parts use the same words for forces and masses.

use crate::numbers::Curve;

/// How a part is joined to the one upstream.
#[derive(Clone, Debug)]
pub enum Link {
    /// Its states are its angle and speed.
    Root,
    Gear(Gear),
    /// Its states are the twist, which stays accurate however far both sides turn, and its speed.
    Spring(Spring),
}

#[derive(Clone, Copy, Debug)]
pub struct Gear {
    /// The speed of this side over that of the upstream side.
    pub ratio: f64,
    /// The factors on the torque felt upstream while that side drives, and while it is driven.
    pub forward: f64,
    pub reverse: f64,
}

impl Gear {
    pub const fn ideal(ratio: f64) -> Self {
        Self {
            ratio,
            forward: 1.0,
            reverse: 1.0,
        }
    }

    pub fn is_lossy(&self) -> bool {
        self.forward != self.reverse
    }

    fn factor(&self, driving: bool) -> f64 {
        if driving { self.forward } else { self.reverse }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Spring {
    pub stiffness: f64,
    pub damping: f64,
    pub friction: f64,
    pub shape: Shape,
    /// The twist at which both sides show the same position.
    pub offset: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Shape {
    #[default]
    Linear,
    Backlash {
        half_gap: f64,
    },
    /// Stiffness and damping are those at `reference`. It is `length` long at upstream position 0.
    Rope {
        length: f64,
        reference: f64,
        slack: bool,
    },
}

/// The mode of a part. Signs are −1, 0 or 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mode {
    /// Whether friction keeps it at rest.
    pub held: bool,
    /// The sign of its speed, where friction needs that.
    pub direction: f64,
    /// Whether its joint's friction sticks, and else the sign of the upstream side's lead in speed.
    pub locked: bool,
    pub slip: f64,
    /// The flank on which its backlash bears.
    pub contact: f64,
}

#[derive(Clone, Debug)]
pub struct Part {
    pub name: String,
    pub linear: bool,
    /// Parts come after their parents. A root is its own.
    pub parent: usize,
    pub link: Link,
    /// The first of its body's two states.
    pub state: usize,
    pub inertia: f64,
    pub viscous: f64,
    pub coulomb: f64,
    pub breakaway: f64,
    pub stiffness: f64,
    pub load: f64,
    pub load_input: Option<usize>,
    pub tables: Vec<(Curve, f64)>,
    /// For a head, whether anything in its body depends on the direction of motion.
    pub dry: bool,
    pub mode: Mode,
    pub now: Motion,
}

/// What an evaluation finds for a part.
#[derive(Clone, Copy, Debug, Default)]
pub struct Motion {
    pub angle: f64,
    pub speed: f64,
    pub acceleration: f64,
    /// The torque of its link's spring and damper.
    pub spring: f64,
    /// The sum of the known torques on it, and the capacity of its brakes.
    pub torque: f64,
    pub braking: f64,
    /// While it moves, the torque and inertia of it and all that it carries along.
    pub net: f64,
    pub inertia: f64,
    /// While it is held, the same torque with all friction against forward, and backward, motion.
    pub min_torque: f64,
    pub max_torque: f64,
    /// Whether power flows backwards through its gear.
    overhauling: bool,
}

impl Motion {
    /// The torque that its link must supply while it moves.
    pub fn demand(&self) -> f64 {
        self.inertia * self.acceleration - self.net
    }
}

impl Spring {
    fn torque(&self, twist: f64, lead: f64, upstream: f64, contact: f64) -> f64 {
        let linear = self.stiffness * twist + self.damping * lead;
        match self.shape {
            Shape::Linear => linear,
            // Flanks push but never pull.
            Shape::Backlash { half_gap } => {
                contact * (contact * linear - self.stiffness * half_gap).max(0.0)
            }
            Shape::Rope { slack: true, .. } if linear < 0.0 || twist < 0.0 => 0.0,
            Shape::Rope {
                length, reference, ..
            } => {
                linear * reference / (length - upstream).max(super::contacts::ROPE_END * reference)
            }
        }
    }
}

/// Finds every position and speed, and the torques that depend on them alone.
#[inline]
pub fn place(parts: &mut [Part], state: &[f64], inputs: &[f64]) {
    for index in 0..parts.len() {
        let upstream = &parts[parts[index].parent].now;
        let (upstream_angle, upstream_speed) = (upstream.angle, upstream.speed);
        let part = &mut parts[index];
        let (mut spring, mut passed) = (0.0, 0.0);
        let (angle, speed) = match &part.link {
            Link::Root => (state[part.state], state[part.state + 1]),
            Link::Gear(gear) => (gear.ratio * upstream_angle, gear.ratio * upstream_speed),
            Link::Spring(link) => {
                let (twist, speed) = (state[part.state], state[part.state + 1]);
                let lead = upstream_speed - speed;
                spring = link.torque(twist, lead, upstream_angle, part.mode.contact);
                passed = spring + link.friction * part.mode.slip;
                (upstream_angle - twist + link.offset, speed)
            }
        };
        let load = part.load + part.load_input.map_or(0.0, |input| inputs[input]);
        part.now = Motion {
            angle,
            speed,
            spring,
            torque: passed - part.viscous * speed - part.stiffness * angle - load,
            ..Motion::default()
        };
        let parent = part.parent;
        parts[parent].now.torque -= passed;
    }
}

/// Writes the rates of the mechanical states, once all torques have been added.
#[inline]
pub fn accelerate(parts: &mut [Part], rates: &mut [f64]) {
    // Which way power flows in a gear depends on the acceleration. The torque needed is convex
    // and piecewise linear in that, so correcting the guesses is Newton's method, and ends.
    for _ in 0..=parts.len() {
        gather(parts);
        if !distribute(parts, rates) {
            break;
        }
    }
}

/// Sums torques and inertias from the tips of each cluster to its head.
fn gather(parts: &mut [Part]) {
    for part in parts.iter_mut() {
        let now = &mut part.now;
        let pace = part.mode.direction * now.speed;
        let tables = part.tables.iter();
        let friction = tables.fold(now.braking, |sum, (curve, scale)| {
            sum + scale * curve.at(pace)
        });
        now.net = now.torque - part.mode.direction * (friction + part.coulomb);
        now.inertia = part.inertia;
        now.min_torque = now.torque - (friction + part.breakaway);
        now.max_torque = now.torque + (friction + part.breakaway);
    }
    for index in (1..parts.len()).rev() {
        let (upstream, [part, ..]) = parts.split_at_mut(index) else {
            continue;
        };
        let now = &part.now;
        let (net, inertia, min_torque, max_torque) = match &part.link {
            Link::Gear(gear) => {
                let scale = gear.ratio * gear.factor(!now.overhauling);
                let min_torque = gear.ratio * gear.factor(now.min_torque < 0.0) * now.min_torque;
                let max_torque = gear.ratio * gear.factor(now.max_torque > 0.0) * now.max_torque;
                let inertia = scale * gear.ratio * now.inertia;
                (
                    scale * now.net,
                    inertia,
                    min_torque.min(max_torque),
                    min_torque.max(max_torque),
                )
            }
            Link::Spring(link) if part.mode.locked => {
                let limit = |torque: f64| torque.clamp(-link.friction, link.friction);
                (
                    now.net,
                    now.inertia,
                    limit(now.min_torque),
                    limit(now.max_torque),
                )
            }
            _ => continue,
        };
        let sum = &mut upstream[part.parent].now;
        sum.net += net;
        sum.inertia += inertia;
        sum.min_torque += min_torque;
        sum.max_torque += max_torque;
    }
}

/// Passes accelerations from each head to the tips. Returns whether a gear's guess was wrong.
fn distribute(parts: &mut [Part], rates: &mut [f64]) -> bool {
    let mut revised = false;
    for index in 0..parts.len() {
        let upstream = &parts[parts[index].parent].now;
        let (upstream_speed, upstream_acceleration) = (upstream.speed, upstream.acceleration);
        let Part {
            link,
            mode,
            now,
            state,
            ..
        } = &mut parts[index];
        if let Link::Gear(gear) = link {
            now.acceleration = gear.ratio * upstream_acceleration;
            if gear.is_lossy() {
                let overhauling = now.demand() * mode.direction < 0.0;
                revised |= overhauling != now.overhauling;
                now.overhauling = overhauling;
            }
            continue;
        }
        now.acceleration = match (mode.held, mode.locked) {
            (true, _) => 0.0,
            (false, true) => upstream_acceleration,
            (false, false) => now.net / now.inertia,
        };
        rates[*state] = match link {
            Link::Root if mode.held => 0.0,
            Link::Root => now.speed,
            _ if mode.locked => 0.0,
            _ => upstream_speed - now.speed,
        };
        rates[*state + 1] = now.acceleration;
    }
    revised
}
