//! Several plants wired together.

use crate::rig::{Package, Rig, Table, VARIES};

/// The example of Clauß et al.: each plant solves one row for its own unknown. They are listed
/// against the flow, and two share an FMU that allows one instance per process.
const EQUATIONS: &str = "
[plants.sum]
model = 'state-space'
inputs = ['a', 'b', 'c']
outputs = ['y']
a = []
b = []
c = []
d = [[1, 1, 1]]
[plants.one]
model = 'fmu'
file = 'two.fmu'
parameters = { diagonal = 3, a0 = 0.1, a1 = 1, b0 = 0.2, r = 1 }
[plants.two]
model = 'fmu'
file = 'three.fmu'
parameters = { diagonal = 3, a0 = 0.1, b0 = 0.1, b1 = 1 }
[plants.three]
model = 'fmu'
file = 'two.fmu'
parameters = { diagonal = 4, a0 = 0.1, a1 = 1, b0 = 0.2, r = 1 }
[coupling]
connections = [
  { from = 'two.y', to = 'one.p' }, { from = 'three.y', to = 'one.q' },
  { from = 'one.y', to = 'two.p' }, { from = 'three.y', to = 'two.q' },
  { from = 'one.y', to = 'three.p' }, { from = 'two.y', to = 'three.q' },
  { from = 'one.y', to = 'sum.a' }, { from = 'two.y', to = 'sum.b' }, { from = 'three.y', to = 'sum.c' },
]";

/// x' = v in an FMU and v' = −x − v in a built-in model, from x = 1.
const OSCILLATOR: &str = "[plants.position]
model = 'fmu'
file = 'three.fmu'
outputs = ['steps']
parameters = { x0 = 1 }
[plants.speed]
model = 'state-space'
inputs = ['x', 'force']
outputs = ['v']
a = [[-1]]
b = [[-1, 1]]
c = [[1]]
[coupling]
connections = [{ from = 'position.x', to = 'speed.x' }, { from = 'speed.v', to = 'position.u' }]
";

fn oscillation(time: f64) -> f64 {
    let (sine, cosine) = (0.75f64.sqrt() * time).sin_cos();
    (-time / 2.0).exp() * (cosine + sine / 3f64.sqrt())
}

fn rig(plants: &str) -> Rig {
    let rig = Rig::new(plants);
    Package::new(2).pack(&rig.0, "two.fmu");
    Package::new(3).pack(&rig.0, "three.fmu");
    rig
}

/// By Cramer's rule.
fn direct_solution(time: f64) -> [f64; 3] {
    let s = 0.1 + time;
    let determinant = |[a, b, c]: [[f64; 3]; 3]| {
        let term =
            |i: usize| a[i] * (b[(i + 1) % 3] * c[(i + 2) % 3] - b[(i + 2) % 3] * c[(i + 1) % 3]);
        term(0) + term(1) + term(2)
    };
    let columns = [[3.0, 0.1, s], [s, 3.0, 0.2], [0.2, s, 4.0]];
    std::array::from_fn(|unknown| {
        let mut replaced = columns;
        replaced[unknown] = [1.0, 0.0, 1.0];
        determinant(replaced) / determinant(columns)
    })
}

fn equation_error(table: &Table) -> f64 {
    let unknowns = ["one.y", "two.y", "three.y"].into_iter().enumerate();
    let errors = unknowns.map(|(at, name)| table.error(name, |t| direct_solution(t)[at]));
    errors.fold(
        table.error("sum.y", |t| direct_solution(t).iter().sum()),
        f64::max,
    )
}

#[test]
fn only_newton_solves_the_three_equations_at_every_time() {
    let rig = rig(EQUATIONS);
    let (whole, fixed_point) = ("simulate.duration=4s", "coupling.method=fixed-point");
    let newton = equation_error(&rig.simulate(&[whole, "coupling.method=newton"]));
    assert!(newton < 1e-9, "{newton}");

    let while_contracting = equation_error(&rig.simulate(&["simulate.duration=2s", fixed_point]));
    assert!(while_contracting < 1e-7, "{while_contracting}");
    let diverged = rig.outcome(&[whole, fixed_point]).expect(3);
    diverged.says(&[
        "the cycle through `one`, `two`, `three` does not converge at ",
        "newton",
    ]);

    let plain = rig.simulate(&[whole]);
    assert!((plain.0["one.y"][0] - direct_solution(0.0)[0]).abs() < 1e-9);
    let lagging = equation_error(&plain);
    assert!(lagging > 1e-3, "{lagging}");
    let notes = rig.notes("simulate", &[]);
    assert!(notes.contains("was off in \"two.y\" by up to"), "{notes}");
    assert_eq!(rig.notes("simulate", &["coupling.method=newton"]), "");
}

#[test]
fn the_error_of_each_method_falls_with_the_step() {
    // No fixed step goes back beyond its own start, and the FMU must be told so.
    let rig = rig(&OSCILLATOR.replace("x0 = 1", "x0 = 1, quirk = 'final'"));
    for method in ["plain", "fixed-point", "newton"] {
        let [coarse, fine] = ["10ms", "1ms"].map(|step| {
            let settings = [
                format!("coupling.method={method}"),
                format!("coupling.step={step}"),
            ];
            (rig.simulate(&[&settings[0], &settings[1]])).error("position.x", oscillation)
        });
        assert!(
            fine < 5e-4 && (9.0..11.0).contains(&(coarse / fine)),
            "{method}: {coarse} {fine}"
        );
    }
}

#[test]
fn richardson_meets_tighter_tolerances_and_lengthens_steps_as_motion_dies() {
    let rig = rig(&format!(
        "{OSCILLATOR}step_control = 'richardson'\nstep_relative_tolerance = 0"
    ));
    let [loose, tight] = ["1e-4", "1e-6"].map(|tolerance| {
        let tolerance = format!("coupling.step_absolute_tolerance={tolerance}");
        rig.simulate(&["simulate.duration=20s", "simulate.interval=1s", &tolerance])
    });
    // The step, and with it the whole error, goes with the root of the tolerance.
    let errors = [&loose, &tight].map(|table| table.error("position.x", oscillation));
    assert!(
        errors[1] < 1e-3 && errors[0] > 5.0 * errors[1],
        "{errors:?}"
    );
    let steps = &tight.0["position.steps"];
    assert!(steps[1] > 20.0 * (steps[20] - steps[19]), "{steps:?}");
}

#[test]
fn richardson_keeps_to_a_fixed_internal_step() {
    let rig = rig(&format!("{OSCILLATOR}step_control = 'richardson'"));
    Package::new(3)
        .with_internal_step()
        .pack(&rig.0, "three.fmu");
    let quirk = "plants.position.parameters.quirk=internal";
    let table = rig.simulate(&[
        quirk,
        "coupling.method=newton",
        "coupling.step_absolute_tolerance=1e-4",
    ]);
    assert!(table.error("position.x", oscillation) < 1e-2);
    let unreachable = rig.outcome(&[quirk, "coupling.step_relative_tolerance=0"]);
    unreachable.expect(3).says(&["steps of 8e-3 s cannot keep"]);
}

#[test]
fn rollback_leaves_no_trace_in_built_in_models() {
    let rig = Rig::new(
        "[plants.ball]\nmodel = 'bouncing-ball'
        [plants.engine]\nmodel = 'engine'
        [plants.servo]\nmodel = 'pwm-servo'
        [plants.drive]\nmodel = 'drivetrain'\ncomponent = [{ kind = 'motor', inertia = 2 }]
        [[stimulus]]\nsignal = 'engine.spark1'\nstep = { at = '0.25 s', to = 1 }
        [[stimulus]]\nsignal = 'servo.command'\nconstant = 0.3
        [[stimulus]]\nsignal = 'drive.motor_demand'\nconstant = 3
        [[change]]\nat = '1 s'\nparameter = 'drive.motor.inertia'\nvalue = 1",
    );
    let span = "simulate.duration=2s";
    let once = rig.simulate(&[span]);
    let repeated = rig.simulate(&[span, "coupling.step_control=richardson"]);
    for (name, values) in &once.0 {
        for (a, b) in values.iter().zip(&repeated.0[name]) {
            assert!((a - b).abs() < 1e-6 * a.abs().max(1.0), "{name}: {a} {b}");
        }
    }
    assert_eq!(repeated.last("engine.sparks"), 1.0);
    repeated.follows("drive.motor_speed", |t| (1.5 * t).max(3.0 * t - 1.5));
}

#[test]
fn an_outside_input_passes_through_a_chain_at_once() {
    let gain = |name| {
        format!(
            "[plants.{name}]\nmodel = 'state-space'\ninputs = ['u']\noutputs = ['y']
            a = []\nb = []\nc = []\nd = [[2]]\n"
        )
    };
    let rig = Rig::new(&format!(
        "{}{}[coupling]\nconnections = [{{ from = 'first.y', to = 'last.u' }}]
        [[stimulus]]\nsignal = 'first.u'\nstep = {{ at = '0.5 s', to = 1 }}",
        gain("last"),
        gain("first")
    ));
    (rig.simulate(&[])).follows("last.y", |t| if t < 0.5 { 0.0 } else { 4.0 });
}

#[test]
fn rollback_refuses_an_fmu_that_cannot_do_it() {
    let rig = rig(OSCILLATOR);
    let forgetful = Package::new(3).edit("canGetAndSet", "other");
    forgetful.pack(&rig.0, "three.fmu");
    let richardson = "coupling.step_control=richardson";
    for setting in [
        "coupling.method=newton",
        "coupling.method=fixed-point",
        richardson,
    ] {
        let outcome = rig.outcome(&[setting]).expect(2);
        outcome.says(&[setting, "`position` cannot restore its state"]);
    }
    rig.simulate(&[]);
    // Outside a cycle, no step is repeated.
    let open = rig.simulate(&["coupling.method=newton", "coupling.connections=[]"]);
    open.follows("position.x", |t| 1.0 + 2.0 * t);

    Package::new(3)
        .edit(VARIES, "other")
        .pack(&rig.0, "three.fmu");
    let outcome = rig.outcome(&[richardson]).expect(2);
    outcome.says(&["the FMU of `position` cannot vary its step"]);
}

#[test]
fn a_failure_names_its_plant() {
    let outcome = rig(OSCILLATOR).outcome(&["plants.position.parameters.quirk=fail"]);
    (outcome.expect(3)).says(&["in `position`: the FMU three.fmu failed at 0.5 s"]);
}

#[test]
fn a_bad_key_is_named_with_its_line_and_cause() {
    for (from, to, line, cause) in [
        (
            "'position.x'",
            "'positon.x'",
            17,
            "did you mean `position.x`?",
        ),
        (
            "'speed.x'",
            "'speed.v'",
            17,
            "goes from an output to an input",
        ),
        (
            "'position.u'",
            "'speed.x'",
            17,
            "`speed.x` is driven by `position.x` already",
        ),
        (
            "[coupling]",
            "[coupling]\nmethod = 'newtn'",
            17,
            "did you mean `newton`?",
        ),
        (
            "[coupling]",
            "[coupling]\nmax_iterations = 0",
            17,
            "a whole number above 0",
        ),
        (
            "connections",
            "conections",
            17,
            "did you mean `connections`?",
        ),
        (
            "plants.speed",
            "plants.'a.b'",
            9,
            "cannot be empty or hold a dot",
        ),
        ("'state-space'", "'fnu'", 10, "did you mean `fmu`?"),
        ("[[-1]]", "[[-1, 0]]", 13, "plants.speed.a"),
        ("plants.speed", "plant", 4, "not both"),
    ] {
        let outcome = rig(&OSCILLATOR.replace(from, to)).outcome(&[]).expect(2);
        outcome.says(&[&format!("s.toml:{line}:"), cause]);
    }
    let alone = Package::new(2).alone("[coupling]").outcome(&[]).expect(2);
    alone.says(&["s.toml:7:", "goes only with `[plants.NAME]`"]);
}
