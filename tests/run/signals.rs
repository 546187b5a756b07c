//! Types, scales and offsets.

use crate::common::Core;
use crate::rig::Rig;

#[test]
fn sensors_and_actuators_are_scaled_rounded_and_saturated() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_u32(0, 0, vpil_read_u32(0, 0)); }
        int main(void) { serve(); }",
    );
    let pi = f64::from(std::f32::consts::PI);
    for (value, sensor, actuator, seen, written) in [
        (std::f64::consts::PI, "", "", pi, pi),
        (1.5, "", ",type='u32'", 1.5, f64::from(0x3FC0_0000)),
        (-2.6, ",type='i32',scale=0.25", ",type='i32'", -2.5, -10.0),
        (-1.0, ",type='i32'", ",type='u32'", -1.0, 4_294_967_295.0),
        (
            7.0,
            ",type='u32',offset=-3,scale=2",
            ",type='i32',scale=-0.5,offset=1",
            7.0,
            -1.5,
        ),
        (-5.0, ",type='u32'", ",type='u32'", 0.0, 0.0),
    ] {
        let settings = [
            "loop.main.steps=1",
            &format!("plant.x0.0={value:?}"),
            &format!("loop.main.sensors=[{{signal='x'{sensor}}}]"),
            &format!("loop.main.actuators=[{{signal='u'{actuator}}}]"),
        ];
        let ran = rig.run(0, &settings);
        assert_eq!(
            (ran.rows[0].get("x"), ran.rows[0].get("u")),
            (seen, written)
        );
        assert_eq!(
            ran.has_note("sensor `x` was beyond the range"),
            value == -5.0
        );
    }
}

#[test]
fn a_double_may_be_stored_as_the_compiler_likes() {
    let source = "VPIL_INTERRUPT(0) {
        *(volatile double *)0x5F001500 = *(volatile double *)0x5F001100 / 3;
    #ifdef __ARM_FP
        __asm__ volatile(\"vldr d0, [%0]\\n vstr d0, [%1]\" :: \"r\"(0x5F001100), \"r\"(0x5F001508) : \"d0\");
    #else
        *(volatile double *)0x5F001508 = *(volatile double *)0x5F001100;
    #endif
    }
    int main(void) { serve(); }";
    for core in Core::ALL {
        let both = "loop.main.actuators=[{signal='u',type='f64'},{signal='v',type='f64'}]";
        let ran = Rig::for_core(core, source).run(0, &[both, "loop.main.period=1ms"]);
        for row in &ran.rows {
            assert_eq!(
                (row.get("u"), row.get("v")),
                (row.get("x") / 3.0, row.get("x"))
            );
        }
    }
}
