/* Lifts a pendulum to a set angle with a PID controller. examples/own_plant.rs has the plant. */
#include <vpil.h>

enum { LOOP = 0 };
enum { ANGLE, SPEED };
enum { TORQUE };

#define TARGET 2.0f   /* rad: above the horizontal, where the pendulum is unstable */
#define PERIOD 0.001f /* s */
#define KP 20.0f
#define KI 60.0f
#define KD 2.0f

VPIL_INTERRUPT(0)
{
    static float integral;

    float error = TARGET - vpil_read_f32(LOOP, ANGLE);
    integral += KI * PERIOD * error;
    vpil_write_f32(LOOP, TORQUE, KP * error + integral - KD * vpil_read_f32(LOOP, SPEED));
}

int main(void)
{
    vpil_irq_enable(0);
    vpil_start();
    for (;;)
        vpil_wait_for_interrupt();
}
