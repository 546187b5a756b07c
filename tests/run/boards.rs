//! A board's mistakes, and a device that a Rust program supplies.

use vpil::{
    Device, DeviceContext, DeviceError, DeviceSetup, Devices, Error, ErrorKind, Port, Run,
    Scenario, Verdict,
};

use crate::rig::Rig;

/// A write starts a conversion. It samples `in`, and interrupts after `delay` with the millivolts.
#[derive(Clone)]
struct Converter {
    input: Port,
    delay: f64,
    millivolts: u32,
    /// The highest voltage that it takes.
    range: f64,
}

const SAMPLED: u8 = 0;
const DONE: u8 = 1;

impl Device for Converter {
    fn new(setup: &mut DeviceSetup) -> Result<Self, DeviceError> {
        setup.registers(4);
        setup.interrupt();
        let delay = setup.parameter("delay")?.unwrap_or(1e-6);
        if delay < 0.0 {
            return Err(DeviceError::in_parameter("delay", "is negative"));
        }
        Ok(Self {
            input: setup.analog_input("in"),
            delay,
            millivolts: 0,
            range: setup.parameter("range")?.unwrap_or(3.3),
        })
    }

    fn peek(&self, _: u32) -> Option<u32> {
        Some(self.millivolts)
    }

    fn after_read(&mut self, _: u32, context: &mut DeviceContext) -> Result<(), DeviceError> {
        context.set_interrupt(false);
        Ok(())
    }

    fn write(&mut self, _: u32, _: u32, context: &mut DeviceContext) -> Result<(), DeviceError> {
        context.sample(SAMPLED);
        context.start_timer(DONE, self.delay);
        Ok(())
    }

    fn timer(&mut self, timer: u8, context: &mut DeviceContext) -> Result<(), DeviceError> {
        match (timer, context.volts(self.input)) {
            (DONE, _) => context.set_interrupt(true),
            (_, Some(volts)) if volts <= self.range => {
                self.millivolts = (1e3 * volts).round() as u32
            }
            _ => return Err(DeviceError::new("its input is out of range")),
        }
        Ok(())
    }
}

const FIRMWARE: &str = "#define CONVERTER (*(volatile uint32_t *)0x50000000)
VPIL_INTERRUPT(0) { CONVERTER = 1; }
VPIL_INTERRUPT(9) { vpil_write_f64(0, 0, CONVERTER); }
int main(void) { vpil_irq_enable(9); serve(); }
";

/// The plant's `x` reaches the converter through a divider that halves it.
const BOARD: &str = "version = 1
preset = 'm4f'
[device.adc]
kind = 'converter'
base = 0x5000_0000
irq = 9
parameters.delay = 2e-6
[device.half]
kind = 'divider'
wires.in = 'voltage'
wires.out = 'adc_in'
parameters.top = 1e3
parameters.bottom = 1e3
";

fn load(rig: &Rig, board: &str) -> Result<Scenario, Error> {
    rig.0.write("board.toml", board);
    let settings = [
        "platform.file=board.toml",
        "wiring.sensors=[{ analog = 'voltage', signal = 'x' }]",
    ];
    let mut devices = Devices::new();
    devices.add::<Converter>("converter");
    Scenario::load_with_devices(rig.0.path("scenario.toml"), settings, &devices)
}

#[test]
fn firmware_talks_to_a_supplied_device_on_both_engines() {
    let rig = Rig::new(FIRMWARE);
    let scenario = load(&rig, BOARD).unwrap();
    let (mut csv, mut lockstep_csv, mut json) = (Vec::new(), Vec::new(), Vec::new());
    let report = Run::new(&scenario).csv(&mut csv).run().unwrap();
    let lockstep = Run::new(&scenario)
        .lockstep()
        .csv(&mut lockstep_csv)
        .run()
        .unwrap();
    assert_eq!(
        (report.verdict, report.cycles, &csv),
        (Verdict::Pass, lockstep.cycles, &lockstep_csv)
    );

    // A step is 2 µs at 100 MHz and two short handlers, and the replay explains all of it.
    let worst = report.loops["main"].cycles.unwrap().max;
    assert!((200..300).contains(&worst), "{worst}");
    report.write_json(&mut json).unwrap();
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    let causes = json["loops"]["main"]["worst_breakdown"]
        .as_object()
        .unwrap();
    assert_eq!(
        causes.values().filter_map(|it| it.as_u64()).sum::<u64>(),
        worst
    );

    let csv = String::from_utf8(csv).unwrap();
    let [x, u] = ["x", "u"].map(|name| crate::common::column(&csv, name));
    // The converter samples a few cycles after the loop's sensor does.
    assert!(
        x.iter().zip(&u).all(|(x, u)| (500.0 * x - u).abs() < 0.6),
        "{csv}"
    );
    assert!(u[0] == 500.0 && u[19] > 540.0, "{csv}");

    let narrow = load(&rig, &BOARD.replace("delay = 2e-6", "range = 0.52")).unwrap();
    let failure = Run::new(&narrow).run().unwrap().error.unwrap();
    assert!(
        format!("{failure:#}").contains("adc: its input is out of range"),
        "{failure:#}"
    );
}

#[test]
fn a_mistake_in_a_board_names_its_line_and_what_was_meant() {
    let rig = Rig::proportional();
    for (right, wrong, line, cause) in [
        ("'converter'", "'convertor'", 4, "did you mean `converter`?"),
        ("delay", "dealy", 7, "did you mean `delay`?"),
        ("2e-6", "'soon'", 7, "expected f64"),
        ("2e-6", "-1", 7, "is negative"),
        (
            "'adc_in'",
            "'adc_inn'",
            11,
            "nothing else is on the net `adc_inn`; did you mean `adc_in`?",
        ),
        ("wires.out", "wires.uot", 11, "did you mean `out`?"),
        ("top = 1e3", "top = nan", 12, "must be a number above 0"),
        ("bottom", "botom", 13, "did you mean `bottom`?"),
    ] {
        let error = load(&rig, &BOARD.replace(right, wrong)).unwrap_err();
        let text = format!("{error:#}");
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert!(
            text.contains(&format!("board.toml:{line}:")) && text.contains(cause),
            "{text}"
        );
    }
}

#[test]
fn without_a_plant_only_the_wires_for_one_may_end_loose() {
    let rig = Rig::proportional();
    let exec = |out| {
        let board = format!(
            "version = 1\npreset = 'stm32f405'\n[device.bus]\nkind = 'divider'
            wires = {{ in = 'supply', out = '{out}' }}
            parameters = {{ top = 1, bottom = 1 }}"
        );
        rig.0.write("board.toml", board);
        rig.0
            .vpil(&["exec", "absent.elf", "--platform=board.toml"])
            .expect(125)
    };
    exec("PC31").says(&[
        "board.toml:5:",
        "nothing else is on the net `PC31`; did you mean `PC",
    ]);
    exec("PC13").says(&["absent.elf"]);
}
