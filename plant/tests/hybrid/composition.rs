//! What a drivetrain refuses, and how it says so.

use vpil_plant::{Drivetrain, DrivetrainParameters};

use crate::rig::{near, train};

const MOTOR: &str = "{ kind = 'motor', inertia = 1 }";
const SUPPLY: &str = "{ kind = 'supply', voltage = 1 }";
const MACHINE: &str =
    "{ kind = 'dc-machine', resistance = 1, inductance = 1, torque_constant = 1, inertia = 1 }";

fn parse(components: &str) -> Result<DrivetrainParameters, toml::de::Error> {
    let text = components
        .replace("MOTOR", MOTOR)
        .replace("SUPPLY", SUPPLY)
        .replace("MACHINE", MACHINE);
    toml::from_str(&format!("component = [{text}]"))
}

#[test]
fn an_invalid_component_is_named_by_position_and_key() {
    #[rustfmt::skip]
    let cases = [
        ("", "component: a drivetrain has"),
        ("{ kind = 'motor' }", "0.inertia: `inertia` must be given"),
        ("{ kind = 'motor', inertia = -1 }", "0.inertia: expected a number above 0"),
        ("{ kind = 'motor', inertia = inf }", "0.inertia: expected"),
        ("{ kind = 'motor', inertia = 1, coulomb = 2, breakaway = 1 }", "0.breakaway:"),
        ("{ kind = 'motor', inertia = 1, name = 'a.b' }", "0.name:"),
        ("{ kind = 'motor', inertia = 1, on = 'x' }", "0.on:"),
        ("MOTOR, MOTOR", "1.name: an earlier"),
        ("MOTOR, { kind = 'joint', stiffness = 1, inertia = 1 }, { kind = 'motor', inertia = 1, name = 'joint_shaft' }", "2.name: two signals"),
        ("{ kind = 'brake', torque = 1 }", "0.kind: needs a moving part"),
        ("MOTOR, { kind = 'brake', torque = 1, on = 'moter' }", "1.on: \"moter\" is not"),
        ("MOTOR, { kind = 'joint', stiffness = 1 }", "1.inertia: needs"),
        ("MOTOR, { kind = 'transmission', ratio = 0 }", "1.ratio:"),
        ("MOTOR, { kind = 'transmission', ratio = 2, efficiency = 90 }", "1.efficiency:"),
        ("MOTOR, { kind = 'rope', mass = 1, length = 1, stiffness = 1 }", "1.on: needs a pulley"),
        ("MOTOR, { kind = 'pulley', radius = 1 }, { kind = 'ball-screw', lead = 1 }", "2.on: needs a shaft"),
        ("MOTOR, { kind = 'friction-table' }", "1.points:"),
        ("MOTOR, { kind = 'friction-table', points = [[1, 1], [1, 2]] }", "1.points.1.0:"),
        ("{ kind = 'battery', capacity = 1, open_circuit = [[50, 4]] }", "0.open_circuit.0.0:"),
        ("{ kind = 'battery', capacity = 1, open_circuit = [[1, 4]], rc = [[1, 0]] }", "0.rc.0.1:"),
        ("{ kind = 'supply', voltage = 1, capacitance = 1 }", "0.capacitance:"),
        ("{ kind = 'h-bridge', frequency = 1 }", "0.kind: needs a supply"),
        ("SUPPLY, MACHINE", "1.kind: needs a bridge"),
        ("SUPPLY, { kind = 'h-bridge' }, MACHINE", "1.frequency:"),
        ("SUPPLY, { kind = 'h-bridge', frequency = 1e4, dead_time = 1 }, MACHINE", "1.dead_time:"),
        ("SUPPLY, { kind = 'h-bridge', frequency = 1, modulation = 'six-step' }", "1.modulation:"),
        ("SUPPLY, { kind = 'h-bridge', frequency = 1 }", "1.kind: this bridge feeds nothing"),
        ("SUPPLY, { kind = 'inverter', frequency = 1 }, MACHINE", "2.on: needs a bridge with 2 legs"),
    ];
    for (components, expected) in cases {
        let message = Drivetrain::plant(parse(components).unwrap())
            .unwrap_err()
            .to_string();
        let rest = message.strip_prefix("component.").unwrap_or(&message);
        assert!(rest.starts_with(expected), "{components}: {message}");
    }
}

#[test]
fn unknown_keys_and_kinds_are_refused_wherever_the_kind_stands() {
    for (component, expected) in [
        ("{ kind = 'motor', inertai = 1 }", "inertai"),
        ("{ inertai = 1, kind = 'motor' }", "inertai"),
        ("{ kind = 'moter' }", "moter"),
        ("{ inertia = 1 }", "kind"),
        ("{}", "kind"),
    ] {
        assert!(
            parse(component).unwrap_err().message().contains(expected),
            "{component}"
        );
    }
}

#[test]
fn a_refused_change_leaves_the_plant_as_it_was() {
    let mut rig = train(MOTOR);
    rig.set("motor_demand", 1.0).to(1.0);
    for (name, value, cause) in [
        ("motor.inertia", 0.0, "above 0"),
        ("motor.speed", 1.0, "one of `lag`, `max_torque`, `inertia`"),
        ("motor.lag", 1.0, "adds or removes a state"),
        ("load.inertia", 1.0, "no such component; expected `motor`"),
    ] {
        let error = rig.plant.set_parameter(name, value).unwrap_err();
        assert!(
            error.key.join(".") == name && error.cause.contains(cause),
            "{error}"
        );
    }
    near(rig.to(2.0).get("motor_speed"), 2.0, 1e-12);
}

#[test]
fn extreme_numbers_end_in_a_result_or_an_error() {
    let text = "{ kind = 'battery', capacity = #, resistance = #, capacitance = #, open_circuit = [[1, #]] },
        { kind = 'inverter', modulation = 'six-step', frequency = #, diode_drop = # },
        { kind = 'bldc', resistance = #, inductance = #, flux = #, pole_pairs = #, inertia = #, speed = #, coulomb = # },
        { kind = 'backlash', gap = #, stiffness = #, damping = #, inertia = # },
        { kind = 'transmission', ratio = #, efficiency = # }, { kind = 'pulley', radius = # },
        { kind = 'rope', mass = #, length = #, stiffness = # }";
    let (mut finished, mut failed) = (0, 0);
    for position in 0..text.matches('#').count() {
        for extreme in ["1e-300", "1e300"] {
            let filled = text
                .replacen('#', "1", position)
                .replacen('#', extreme, 1)
                .replace('#', "1");
            let Ok(plant) = Drivetrain::plant(parse(&filled).unwrap()) else {
                continue;
            };
            let mut rig = crate::rig::Rig::new(plant);
            match rig.set("inverter_duty", 0.5).try_to(0.1) {
                Ok(()) => finished += 1,
                Err(_) => failed += 1,
            }
        }
    }
    assert!(finished > 0 && failed > 0);
}
