//! The `state-space` plant against closed forms, and its errors.

use vpil_plant::{InvalidParameter, Plant, StateSpace, StateSpaceParameters};

type Rows<'a> = &'a [&'a [f64]];

/// A plant with the one input `u`, whose outputs `y0`, `y1`… are its states.
fn plant(a: Rows, b: &[f64], x0: &[f64]) -> StateSpace {
    let states = 0..a.len();
    let unit = |row| {
        states
            .clone()
            .map(|column| f64::from(row == column))
            .collect()
    };
    StateSpace::new(StateSpaceParameters {
        inputs: vec!["u".into()],
        outputs: states.clone().map(|state| format!("y{state}")).collect(),
        a: a.iter().map(|row| row.to_vec()).collect(),
        b: b.iter().map(|&entry| vec![entry]).collect(),
        c: states.clone().map(unit).collect(),
        d: None,
        x0: Some(x0.to_vec()),
    })
    .unwrap()
}

fn outputs(plant: &mut StateSpace, time: f64, inputs: &[f64]) -> Vec<f64> {
    let mut outputs = vec![f64::NAN; plant.outputs().len()];
    plant.read(time, inputs, &mut outputs).unwrap();
    outputs
}

/// Checks each output at `end` to a relative tolerance, after one interval and after many uneven ones.
#[track_caller]
fn assert_reaches(plant: &StateSpace, input: f64, end: f64, expected: &[f64], tolerance: f64) {
    for intervals in [1, 7, 1000] {
        let mut plant = plant.clone();
        let time = |step: u32| end * (f64::from(step) / f64::from(intervals)).powi(2);
        for step in 0..intervals {
            plant.advance(time(step), time(step + 1), &[input]).unwrap();
        }
        let found = outputs(&mut plant, end, &[input]);
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(expected) {
            assert!(
                (found - expected).abs() <= tolerance * expected.abs(),
                "{found:e} in place of {expected:e} after {intervals} intervals"
            );
        }
    }
}

#[test]
fn a_double_integrator_follows_its_parabola() {
    let mass = plant(&[&[0.0, 1.0], &[0.0, 0.0]], &[0.0, 1.0], &[1.0, 2.0]);
    for t in [1e-9, 1e-4, 0.3, 1e6] {
        assert_reaches(
            &mass,
            3.0,
            t,
            &[1.0 + 2.0 * t + 1.5 * t * t, 2.0 + 3.0 * t],
            1e-14,
        );
    }
}

#[test]
fn an_integrator_needs_no_dynamics() {
    assert_reaches(
        &plant(&[&[0.0]], &[2.0], &[1.0]),
        0.25,
        1234.5,
        &[618.25],
        1e-14,
    );
}

#[test]
fn the_far_end_of_a_long_chain_is_right_though_tiny() {
    let rows: Vec<Vec<f64>> = (0..12)
        .map(|row| (0..12).map(|column| f64::from(row == column + 1)).collect())
        .collect();
    let a: Vec<&[f64]> = rows.iter().map(Vec::as_slice).collect();
    let mut b = [0.0; 12];
    b[0] = 1.0;
    let t = 1e-4;
    let powers_over_factorials: Vec<f64> = (1..=12)
        .map(|order| (1..=order).map(|k| t / f64::from(k)).product())
        .collect();
    assert_reaches(
        &plant(&a, &b, &[0.0; 12]),
        1.0,
        t,
        &powers_over_factorials,
        1e-13,
    );
}

#[test]
fn a_first_order_plant_settles_or_grows_exponentially() {
    for rate in [-1e12, -50.0, -1e-12, 1e-12, 50.0] {
        let expected = 4.0 * f64::exp_m1(rate * 0.7) / rate;
        assert_reaches(
            &plant(&[&[rate]], &[2.0], &[0.0]),
            2.0,
            0.7,
            &[expected],
            1e-13,
        );
    }
}

#[test]
fn a_repeated_pole_gives_its_polynomial() {
    let jordan = plant(&[&[-3.0, 1.0], &[0.0, -3.0]], &[0.0, 0.0], &[0.0, 1.0]);
    assert_reaches(
        &jordan,
        0.0,
        2.0,
        &[2.0 * f64::exp(-6.0), f64::exp(-6.0)],
        1e-13,
    );
}

#[test]
fn a_stiff_plant_keeps_its_slow_mode() {
    for fast in [1e3, 1e9, 1e15, 1e100] {
        // A fast actuator, then a slow lag.
        let lags = plant(&[&[-fast, 0.0], &[1.0, -1.0]], &[fast, 0.0], &[0.0, 0.0]);
        let slow = 1.0 - fast / (fast - 1.0) * f64::exp(-1.5);
        assert_reaches(&lags, 1.0, 1.5, &[1.0, slow], 1e-13);
    }
}

#[test]
fn a_motor_with_a_tiny_inductance_matches_its_two_poles() {
    let (resistance, inductance, constant, inertia) = (2.0, 1e-9, 0.05, 1e-3);
    let a: Rows = &[
        &[-resistance / inductance, -constant / inductance],
        &[constant / inertia, 0.0],
    ];
    let motor = plant(a, &[1.0 / inductance, 0.0], &[0.0, 0.0]);

    let (sum, product) = (a[0][0], -a[0][1] * a[1][0]);
    let fast = (sum - f64::sqrt(sum * sum - 4.0 * product)) / 2.0;
    let slow = product / fast;
    let decay = fast / (fast - slow) * f64::exp(slow * 0.5);
    let speed = 12.0 / constant * (1.0 - decay);
    let current = -12.0 / constant * slow * decay / a[1][0];
    assert_reaches(&motor, 12.0, 0.5, &[current, speed], 1e-13);
}

#[test]
fn the_units_of_the_states_do_not_matter() {
    for scale in [1e-100, 1e-12, 1.0, 1e12, 1e100] {
        let a: Rows = &[&[-0.5, 7.0 * scale], &[-7.0 / scale, -0.5]];
        let decay = f64::exp(-1.0);
        let expected = [decay * f64::cos(14.0), -decay * f64::sin(14.0) / scale];
        assert_reaches(
            &plant(a, &[0.0, 0.0], &[1.0, 0.0]),
            0.0,
            2.0,
            &expected,
            1e-12,
        );
    }
}

#[test]
fn an_oscillator_keeps_its_phase_through_many_periods_cut_at_actuator_writes() {
    let omega = 1000.0;
    let mut spring = plant(
        &[&[0.0, 1.0], &[-omega * omega, 0.0]],
        &[0.0, 1.0],
        &[1.0, 0.0],
    );
    let seconds = |cycle: u64| cycle as f64 / 168e6;
    let mut now = 0;
    for step in 0..50_000 {
        for next in [now + 400 + step * 7919 % 997, now + 16_800] {
            spring.advance(seconds(now), seconds(next), &[0.0]).unwrap();
            now = next;
        }
    }
    let position = outputs(&mut spring, 5.0, &[0.0])[0];
    assert!(
        (position - f64::cos(omega * 5.0)).abs() < 1e-12,
        "{position}"
    );
}

fn parse(text: &str) -> Result<StateSpace, InvalidParameter> {
    StateSpace::new(toml::from_str(text).unwrap())
}

#[test]
fn several_inputs_act_through_b_and_at_once_through_d() {
    let text = "inputs = ['p', 'q']\noutputs = ['y', 'z']
        a = [[0]]\nb = [[1, 10]]\nc = [[2], [0]]\nd = [[0, 1], [3, 0]]";
    let mut plant = parse(text).unwrap();
    assert_eq!(outputs(&mut plant, 0.0, &[1.0, 2.0]), [2.0, 3.0]);
    plant.advance(0.0, 2.0, &[1.0, 2.0]).unwrap();
    plant.advance(2.0, 2.0, &[9.0, 9.0]).unwrap();
    assert_eq!(outputs(&mut plant, 2.0, &[5.0, 7.0]), [91.0, 15.0]);
}

#[test]
fn a_plant_may_lack_states_or_inputs() {
    let mut gain =
        parse("inputs = ['u']\noutputs = ['y']\na = []\nb = []\nc = []\nd = [[4]]").unwrap();
    gain.advance(0.0, 10.0, &[2.0]).unwrap();
    assert_eq!(outputs(&mut gain, 10.0, &[2.0]), [8.0]);

    let mut constant =
        parse("inputs = []\noutputs = ['y']\na = [[0]]\nb = []\nc = [[1]]\nx0 = [3]").unwrap();
    constant.advance(0.0, 10.0, &[]).unwrap();
    assert_eq!(outputs(&mut constant, 10.0, &[]), [3.0]);
}

#[test]
fn divergence_names_the_output_that_diverged() {
    let a: Rows = &[&[-1.0, 0.0], &[0.0, 1000.0]];
    let error = plant(a, &[0.0, 0.0], &[1.0, 1.0])
        .advance(0.0, 7.5, &[0.0])
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "the plant diverged: its output \"y1\" is no longer finite at 7.5 s"
    );

    let mut hidden =
        parse("inputs = []\noutputs = ['y']\na = [[1e3]]\nb = []\nc = [[0]]\nx0 = [1]").unwrap();
    assert!(
        hidden
            .advance(0.0, 1.0, &[])
            .unwrap_err()
            .to_string()
            .contains("state x[0]")
    );
}

#[test]
fn an_unstable_mode_at_rest_stays_at_rest() {
    let balanced = plant(&[&[-1.0, 0.0], &[0.0, 1000.0]], &[0.0, 0.0], &[1.0, 0.0]);
    assert_reaches(&balanced, 0.0, 3.0, &[f64::exp(-3.0), 0.0], 1e-13);
}

#[test]
fn values_that_are_not_finite_are_named() {
    let mut plant =
        parse("inputs = ['u']\noutputs = ['y']\na = [[0]]\nb = [[1]]\nc = [[1]]\nd = [[1e300]]")
            .unwrap();
    let error = plant.advance(0.5, 1.0, &[f64::NAN]).unwrap_err();
    assert_eq!(error.to_string(), "the plant's input \"u\" is NaN at 0.5 s");
    let error = plant.read(0.5, &[1e300], &mut [0.0]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the plant's output \"y\" is inf at 0.5 s"
    );
    for to in [0.25, f64::NAN, f64::INFINITY] {
        assert!(plant.advance(0.5, to, &[0.0]).is_err());
    }
}

#[test]
fn the_largest_numbers_end_in_a_result_or_an_error() {
    let huge = f64::MAX;
    let mut growing = plant(&[&[huge, huge], &[huge, huge]], &[huge, huge], &[1.0, 1.0]);
    assert!(growing.advance(0.0, huge, &[1.0]).is_err());
    assert_reaches(&plant(&[&[-1.0]], &[1.0], &[0.0]), 2.0, huge, &[2.0], 1e-15);
}

#[test]
fn a_bad_parameter_is_located() {
    let valid: toml::Table = toml::from_str(
        "inputs = ['u']\noutputs = ['y']\na = [[0, 1], [0, 0]]\nb = [[0], [1]]\nc = [[1, 0]]",
    )
    .unwrap();
    let with = |change: &str| {
        let mut table = valid.clone();
        table.extend(toml::from_str::<toml::Table>(change).unwrap());
        table.try_into::<StateSpaceParameters>()
    };
    let too_large = format!("a = [{}]", "[0],".repeat(129));
    for (change, message) in [
        (
            "a = [[0, 1], [0]]",
            "a.1: expected 2 numbers, one for each state, but found 1",
        ),
        (
            "a = [[0, 1], [nan, 0]]",
            "a.1.0: expected a finite number, but found NaN",
        ),
        (
            "b = []",
            "b: expected 2 rows, one for each state, but found 0",
        ),
        (
            "b = [[0, 1], [1, 0]]",
            "b.0: expected 1 number, one for each input, but found 2",
        ),
        (
            "c = [[1, 0], [0, 1]]",
            "c: expected 1 row, one for each output, but found 2",
        ),
        (
            "d = [[]]",
            "d.0: expected 1 number, one for each input, but found 0",
        ),
        (
            "x0 = [1]",
            "x0: expected 2 numbers, one for each state, but found 1",
        ),
        (
            "x0 = [1, -inf]",
            "x0.1: expected a finite number, but found -inf",
        ),
        (
            "outputs = ['u']",
            "outputs.0: \"u\" already names one of the inputs",
        ),
        (
            "outputs = ['y', 'y']",
            "outputs.1: \"y\" already names one of the outputs",
        ),
        ("inputs = ['']", "inputs.0: a signal's name cannot be empty"),
        (
            &too_large,
            "a: a state-space plant has at most 128 states, not 129",
        ),
    ] {
        assert_eq!(
            StateSpace::new(with(change).unwrap())
                .unwrap_err()
                .to_string(),
            message
        );
    }
    assert!(
        with("x_0 = [1, 0]")
            .unwrap_err()
            .to_string()
            .contains("unknown field `x_0`")
    );
}
