//! The engine against closed forms, and the reference controller against its advance map.

use vpil_plant::{Controller, Engine, Ignition, InvalidParameter, Plant};

const STEP: f64 = 5e-6;

fn try_engine(keys: &str) -> Result<Engine, InvalidParameter> {
    Engine::new(toml::from_str(keys).unwrap())
}

fn try_ignition(keys: &str) -> Result<Ignition, InvalidParameter> {
    Ignition::new(toml::from_str(keys).unwrap())
}

fn output(engine: &mut Engine, time: f64, name: &str) -> f64 {
    let mut outputs = vec![0.0; engine.outputs().len()];
    engine.read(time, &[0.0; 4], &mut outputs).unwrap();
    outputs[engine.outputs().iter().position(|n| n == name).unwrap()]
}

#[test]
fn the_crank_angle_is_the_integral_of_the_speed() {
    let mut engine = try_engine("speed = [[0, 0], [2, 3000]]\nstart_angle = 15").unwrap();
    // 1500 rpm/s is 9000 degrees/s², and 3000 rpm is 18000 degrees/s.
    for (time, rpm, turned) in [
        (0.0, 0.0, 0.0),
        (0.1, 150.0, 45.0),
        (1.5, 2250.0, 10_125.0),
        (2.0, 3000.0, 18_000.0),
        (3600.01, 3000.0, 18_000.0 + 18_000.0 * 3598.01),
    ] {
        let angle: f64 = (15.0 + turned) % 720.0;
        assert!((output(&mut engine, time, "rpm") - rpm).abs() < 1e-9);
        assert!((output(&mut engine, time, "crank_angle") - angle).abs() < 1e-6);
    }
}

#[test]
fn marks_are_high_for_half_a_pitch_from_the_mark_angle() {
    let keys = "speed = [[0, 1000]]\nteeth = 60\nmark_angle = 100\nstart_angle = 0.5";
    let mut engine = try_engine(keys).unwrap();
    for degree in 0..1440 {
        let time = f64::from(degree) / 6000.0;
        let minor = (degree + 2) % 6 < 3;
        let major = (100..103).contains(&(degree % 720));
        assert_eq!(output(&mut engine, time, "minor_mark"), f64::from(minor));
        assert_eq!(output(&mut engine, time, "major_mark"), f64::from(major));
    }
}

#[test]
fn a_rising_input_is_one_spark_measured_from_its_own_top_dead_centre() {
    let mut engine = try_engine("speed = [[0, 1000]]\nstart_angle = 0").unwrap();
    // At 150 degrees, and held.
    engine.advance(0.0, 0.025, &[0.0; 4]).unwrap();
    engine.advance(0.025, 0.03, &[1.0; 4]).unwrap();
    engine.advance(0.03, 0.04, &[1.0; 4]).unwrap();
    assert_eq!(output(&mut engine, 0.04, "sparks"), 4.0);
    for (plug, advance) in [(1, -150.0), (2, -330.0), (3, 30.0), (4, 210.0)] {
        let measured = output(&mut engine, 0.04, &format!("advance{plug}"));
        assert!((measured - advance).abs() < 1e-9, "{plug}: {measured}");
    }
}

struct Spark {
    plug: usize,
    rpm: f64,
    advance: f64,
    steps_high: usize,
}

fn close_the_loop(engine: &str, ignition: &str, steps: u32) -> Vec<Spark> {
    let mut engine = try_engine(engine).unwrap();
    let mut ignition = try_ignition(ignition).unwrap();
    assert_eq!(engine.inputs(), ignition.outputs());
    let mut sparks: Vec<Spark> = Vec::new();
    let mut plugs = [0.0; 4];
    for step in 0..steps {
        let (time, next) = (f64::from(step) * STEP, f64::from(step + 1) * STEP);
        let marks = ["major_mark", "minor_mark"].map(|name| output(&mut engine, time, name));
        let rpm = output(&mut engine, time, "rpm");
        let before = plugs;
        ignition.step(time, &marks, &mut plugs);
        engine.advance(time, next, &plugs).unwrap();
        for index in (0..4).filter(|&index| plugs[index] == 1.0) {
            if before[index] == 0.0 {
                let plug = index + 1;
                sparks.push(Spark {
                    plug,
                    rpm,
                    advance: output(&mut engine, next, &format!("advance{plug}")),
                    steps_high: 0,
                });
            }
            sparks.last_mut().unwrap().steps_high += 1;
        }
    }
    sparks
}

/// A tooth is seen up to a step late, and a spark falls on the next step: two steps late at worst.
/// `margin` is for the error of the measured speed.
fn assert_advance(spark: &Spark, wanted: f64, margin: f64) {
    let late = wanted - spark.advance;
    let step_angle = spark.rpm * 6.0 * STEP;
    assert!(
        (-margin..2.0 * step_angle + margin).contains(&late),
        "plug {} is {late} degrees late at {} rpm",
        spark.plug,
        spark.rpm
    );
}

#[test]
fn the_default_run_fires_in_order_and_follows_the_map() {
    let sparks = close_the_loop("", "", 8000);
    // The crank turns 855 + 524.25 degrees from 555, so it passes the centres from 720 to 1800.
    let order: Vec<usize> = sparks.iter().map(|spark| spark.plug).collect();
    assert_eq!(order, [1, 3, 4, 2, 1, 3, 4]);
    for spark in &sparks {
        // The speed is off by a step in 340 and by 1.2 ms of acceleration: 0.65 %. That is
        // 0.11 degrees on the map and 0.07 in a tooth.
        assert_advance(spark, 31.0 + 3.0 * (spark.rpm - 5000.0) / 1000.0, 0.2);
        assert_eq!(spark.steps_high, 20);
    }
}

#[test]
fn steady_speeds_give_the_advance_of_the_map() {
    let own_map = "advance = [[2000, 40], [4000, 20.5]]";
    for (rpm, map, wanted) in [
        (800, "", 9.2),
        (2500, "", 19.0),
        (4250, "", 28.0),
        (9000, "", 36.0),
        (1500, own_map, 40.0),
        (3000, own_map, 30.25),
        (5000, own_map, 20.5),
    ] {
        // 900 degrees.
        let sparks = close_the_loop(&format!("speed = [[0, {rpm}]]"), map, 30_000_000 / rpm);
        assert_eq!(sparks.len(), 5, "{rpm} rpm");
        for spark in &sparks {
            assert_advance(spark, wanted, 0.08);
        }
    }
}

#[test]
fn no_plug_fires_before_the_major_mark() {
    // From 640 degrees the mark is 710 away, which takes 3944 steps; cylinder 1 is 56 further.
    let sparks = close_the_loop("speed = [[0, 6000]]\nstart_angle = 640", "", 4400);
    assert_eq!(sparks.len(), 1);
    assert_eq!(sparks[0].plug, 1);
}

#[test]
fn bad_parameters_are_named() {
    for (keys, key) in [
        ("speed = []", "speed"),
        ("speed = [[0, 1, 2]]", "speed.0"),
        ("speed = [[1, 100]]", "speed.0.0"),
        ("speed = [[0, 100], [0, 200]]", "speed.1.0"),
        ("speed = [[0, 100], [inf, 200]]", "speed.1.0"),
        ("speed = [[0, -1]]", "speed.0.1"),
        ("speed = [[0, nan]]", "speed.0.1"),
        ("teeth = 0", "teeth"),
        ("mark_angle = 720", "mark_angle"),
        ("start_angle = nan", "start_angle"),
    ] {
        assert_eq!(try_engine(keys).unwrap_err().key.join("."), key, "{keys}");
    }
    for (keys, key) in [
        ("advance = []", "advance"),
        ("advance = [[1000]]", "advance.0"),
        ("advance = [[0.5, 10]]", "advance.0.0"),
        ("advance = [[900, 10], [900, 12]]", "advance.1.0"),
        ("advance = [[900, 91]]", "advance.0.1"),
    ] {
        assert_eq!(try_ignition(keys).unwrap_err().key.join("."), key, "{keys}");
    }
}
