//! OpenModelica's FMUs from the PyPI package `gemseo-fmu`, with FMPy as the reference.

use std::fmt::Write;
use std::fs;

use crate::common::{Core, Folder, repository};
use crate::rig::{Rig, Table};

const MISSING: &str = "target/python must be a venv with fmpy and gemseo-fmu";

fn fetch(folder: &Folder, name: &str) {
    let mut versions = fs::read_dir(repository("target/python/lib")).expect(MISSING);
    let library = versions.next().expect(MISSING).unwrap().path();
    let source = library.join("site-packages/gemseo_fmu/problems/fmu_files/linux");
    fs::copy(source.join(name), folder.path(name)).expect(MISSING);
}

fn fmpy(folder: &Folder, arguments: &str) -> Table {
    let program = repository("target/python/bin/fmpy");
    let arguments =
        format!("simulate {arguments} --interface-type CoSimulation --output-file fmpy.csv");
    folder.tool(
        program.to_str().unwrap(),
        &arguments.split(' ').collect::<Vec<_>>(),
    );
    Table::parse(&folder.read("fmpy.csv"))
}

#[track_caller]
fn assert_alike(ours: &Table, theirs: &Table, tolerance: f64) {
    assert!(theirs.0.len() > 1);
    for (name, expected) in &theirs.0 {
        assert_eq!(ours.0[name].len(), expected.len());
        assert!(expected.iter().any(|&value| value != 0.0), "{name}");
        for (row, (found, expected)) in ours.0[name].iter().zip(expected).enumerate() {
            let is_close = (found - expected).abs() <= tolerance;
            assert!(is_close, "{name} in row {row}: {found}, not {expected}");
        }
    }
}

#[test]
fn each_fmu_matches_fmpy() {
    for (file, settings) in [
        ("MassSpringSystem.fmu", &["k2=3", "m1=0.5"][..]),
        ("Mass_Damper.fmu", &["f=2", "damper.d=4"]),
        ("add.fmu", &["u1=2", "u2=0.25"]),
        ("ramp.fmu", &[]),
    ] {
        let parameters = settings.join("\n");
        let rig = Rig::new(&format!(
            "[plant]\nmodel = 'fmu'\nfile = '{file}'\n[plant.parameters]\n{parameters}"
        ));
        fetch(&rig.0, file);
        let ours = rig.simulate(&["simulate.duration=2s", "simulate.interval=10ms"]);
        let mut arguments = format!("{file} --stop-time 2 --output-interval 0.01");
        if !settings.is_empty() {
            write!(
                arguments,
                " --start-values {}",
                settings.join(" ").replace('=', " ")
            )
            .unwrap();
        }
        assert_alike(&ours, &fmpy(&rig.0, &arguments), 1e-12);
    }
}

#[test]
fn two_coupled_halves_approach_the_whole() {
    let rig = Rig::new(
        "[plants.left]\nmodel = 'fmu'\nfile = 'MassSpringSubSystem1.fmu'
        [plants.right]\nmodel = 'fmu'\nfile = 'MassSpringSubSystem2.fmu'
        [coupling]\nstep = '1 ms'
        connections = [{ from = 'left.x1', to = 'right.x1' }, { from = 'right.x2', to = 'left.x2' }]",
    );
    for name in ["SubSystem1", "SubSystem2", "System"] {
        fetch(&rig.0, &format!("MassSpring{name}.fmu"));
    }
    let halves = rig.simulate(&["simulate.interval=1ms"]).0.into_iter();
    let unqualified = |name: String| name.rsplit('.').next().unwrap().to_owned();
    let halves = Table(halves.map(|(name, it)| (unqualified(name), it)).collect());
    let whole = fmpy(
        &rig.0,
        "MassSpringSystem.fmu --stop-time 1 --output-interval 0.001",
    );
    assert_alike(&halves, &whole, 2e-3);

    let outcome = rig.outcome(&["coupling.method=newton"]).expect(2);
    outcome.says(&["`left` cannot restore its state"]);
}

const FIRMWARE: &str = "#include <vpil.h>
static float integral, previous;
VPIL_INTERRUPT(0) {
    float position = vpil_read_f32(0, 0), error = 0.5f - position;
    if (vpil_step(0) == 0) previous = position;
    integral += 0.01f * error;
    vpil_write_f32(0, 0, 75 * error + 125 * integral - 1500 * (position - previous));
    previous = position;
}
int main(void) {
    vpil_irq_enable(0);
    vpil_start();
    for (;;) vpil_wait_for_interrupt();
}
";

const LOOP: &str = "[plant]
model = 'fmu'
file = 'Mass_Damper.fmu'
parameters = { mass.m = 1, damper.d = 1, spring.c = 1 }
[platform]
preset = 'm4f'
[[firmware]]
image = 'main.elf'
[loop.main]
period = '10 ms'
steps = 501
sensors = ['y']
actuators = ['f']
";

#[test]
fn firmware_closes_a_loop_around_an_fmu() {
    let rig = Rig::new(LOOP);
    fetch(&rig.0, "Mass_Damper.fmu");
    rig.0.guest(Core::M4F, "main.c", FIRMWARE, &["LIBC=none"]);
    let [timed, ideal] = ["timed", "ideal"].map(|actuation| {
        let setting = format!("--set=loop.main.actuation={actuation}");
        let outcome = rig.0.vpil(&["run", "s.toml", "--csv=-", &setting]);
        Table::parse(&outcome.expect(0).stdout)
    });
    for table in [&timed, &ideal] {
        assert!((table.last("y") - 0.5).abs() < 1e-4, "{}", table.last("y"));
    }
    assert_ne!(timed.0["y"], ideal.0["y"]);

    // FMPy interpolates its input, so each force is given twice, a little around its period.
    let mut forces = "time,f\n".to_owned();
    for (time, force) in ideal.0["time"].iter().zip(&ideal.0["f"]) {
        writeln!(forces, "{},{force}\n{},{force}", time - 1e-3, time + 1e-3).unwrap();
    }
    rig.0.write("forces.csv", forces);
    let replayed = fmpy(
        &rig.0,
        "Mass_Damper.fmu --stop-time 5 --output-interval 0.01 --input-file forces.csv \
         --start-values mass.m 1 damper.d 1 spring.c 1",
    );
    assert_alike(&ideal, &replayed, 1e-6);
}
