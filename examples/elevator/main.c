/*
 * Takes an elevator's cabin to its floor. The cabin hangs on a long, soft rope, so state feedback
 * chooses a speed for the pulley that also damps the bounce, and a fast inner loop holds that speed.
 */
#include <vpil.h>

enum { LOOP = 0 };
enum { SETPOINT, CABIN_POSITION, CABIN_SPEED, PULLEY_POSITION, PULLEY_SPEED };
enum { MOTOR_DEMAND };

#define PERIOD 0.001f /* s */

/* These put four poles near -3 /s, for a cabin that bounces at 3.65 rad/s. */
#define K_INTEGRAL 6.0f /* 1/s^2 */
#define K_POSITION 8.0f /* 1/s */
#define K_STRETCH 12.0f /* 1/s */
#define K_SPEED 3.0f

#define K_PULLEY 1.25f /* Nm per m/s: a bandwidth of 100 rad/s */

VPIL_INTERRUPT(0)
{
    static float integral, previous_setpoint;

    float setpoint = vpil_read_f32(LOOP, SETPOINT);
    float cabin = vpil_read_f32(LOOP, CABIN_POSITION);
    float error = setpoint - cabin;
    float stretch = vpil_read_f32(LOOP, PULLEY_POSITION) - cabin;

    /* A new setpoint acts only through the integral, so the cabin does not overshoot. Taking it out
       here keeps the integral small at every floor, as single precision needs. */
    integral -= K_POSITION * (setpoint - previous_setpoint);
    previous_setpoint = setpoint;

    float speed = integral + K_POSITION * error - K_STRETCH * stretch - K_SPEED * vpil_read_f32(LOOP, CABIN_SPEED);
    integral += K_INTEGRAL * PERIOD * error;
    vpil_write_f32(LOOP, MOTOR_DEMAND, K_PULLEY * (speed - vpil_read_f32(LOOP, PULLEY_SPEED)));
}

int main(void)
{
    vpil_irq_enable(0);
    vpil_start();
    for (;;)
        vpil_wait_for_interrupt();
}
