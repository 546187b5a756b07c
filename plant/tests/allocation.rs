//! Advancing and reading a plant allocate nothing.

use vpil_plant::{Continuous, Drivetrain, StateSpace};

#[test]
fn steps_and_events_allocate_nothing() {
    for method in ["explicit", "stiff"] {
        let text = format!(
            "solver.method = '{method}'
            component = [
                {{ kind = 'battery', capacity = 1, open_circuit = [[1, 48]], rc = [[0.1, 1]] }},
                {{ kind = 'inverter', modulation = 'six-step', frequency = 2e4, dead_time = 1e-6 }},
                {{ kind = 'bldc', resistance = 0.3, inductance = 3e-4, flux = 0.01, pole_pairs = 2, inertia = 5e-6 }},
                {{ kind = 'backlash', gap = 0.01, stiffness = 100, inertia = 1e-5, coulomb = 0.01 }},
            ]"
        );
        let law = "inputs = ['goal', 'bldc_speed']\noutputs = ['inverter_duty']\na = []\nb = []\nc = []\nd = [[0.01, -0.01]]";
        let law = StateSpace::new(toml::from_str(law).unwrap()).unwrap();
        let plant = Drivetrain::plant(toml::from_str(&text).unwrap()).unwrap();
        let mut plant = Box::new(plant).under(Box::new(law)).unwrap();
        let mut inputs = vec![0.0; plant.inputs().len()];
        let mut outputs = vec![0.0; plant.outputs().len()];
        let counted = allocation_counter::measure(|| {
            for step in 0..200 {
                let (from, to) = (f64::from(step) * 1e-4, f64::from(step + 1) * 1e-4);
                *inputs.last_mut().unwrap() = if step < 100 { 500.0 } else { -500.0 };
                plant.advance(from, to, &inputs).unwrap();
                plant.read(to, &inputs, &mut outputs).unwrap();
            }
        });
        assert_eq!(counted.count_total, 0);
        assert!(plant.statistics().unwrap().events > 20);
    }
}
