/*
 * Speed control of an elastic drive, after Schütte, Bunte and Grotstollen. Only the motor's speed
 * and torque are measured; an observer supplies the load's speed and torque.
 */
#include <vpil.h>

/* Each loop's interrupt has the number of its channel. */
enum { TORQUE_LOOP, SPEED_LOOP };
enum { MOTOR_SPEED, MOTOR_TORQUE }; /* Sensors of the torque loop */
enum { SETPOINT = 1 };              /* The speed loop has MOTOR_SPEED and this */
enum { MOTOR_DEMAND };

#define PERIOD 100e-6f /* s, of the torque loop */
#define FILTER 500e-6f /* s. With sampling and the motor's 600 us, the lags add up to about 1.4 ms. */
#define MAX_TORQUE 40.0f /* Nm */

#define J_MOTOR 0.0184f  /* kg m^2 */
#define J_LOAD 0.0184f   /* kg m^2 */
#define STIFFNESS 255.0f /* Nm/rad */

/* Nm s/rad, from the design rule with alpha = 2. */
#define K_P 2.166f
#define K_DD (-1.452f)

/* The observer's error has four poles at -POLE. */
#define POLE 200.0f
#define GAIN_MOTOR (4 * POLE)
#define GAIN_SHAFT (STIFFNESS - J_MOTOR * (6 * POLE * POLE - STIFFNESS / J_LOAD))
#define GAIN_LOAD (4 * POLE * J_MOTOR * (POLE * POLE / STIFFNESS - 1 / J_LOAD))
#define GAIN_DISTURBANCE (-POLE * POLE * POLE * POLE * J_MOTOR * J_LOAD / STIFFNESS)

typedef struct {
    float motor_speed, shaft_torque, load_speed, load_torque;
} estimate_t;

/* The torque interrupt writes the estimate, and the speed interrupt the demand. */
static volatile estimate_t estimate;
static volatile float demand;

static void observe(float speed, float torque)
{
    estimate_t now = estimate;
    if (vpil_step(TORQUE_LOOP) == 0)
        now.motor_speed = now.load_speed = speed;

    float error = speed - now.motor_speed;
    float twisting = now.motor_speed - now.load_speed;
    estimate.motor_speed =
        now.motor_speed + PERIOD / J_MOTOR * (torque - now.shaft_torque) + PERIOD * GAIN_MOTOR * error;
    estimate.shaft_torque = now.shaft_torque + PERIOD * STIFFNESS * twisting + PERIOD * GAIN_SHAFT * error;
    estimate.load_speed =
        now.load_speed + PERIOD / J_LOAD * (now.shaft_torque - now.load_torque) + PERIOD * GAIN_LOAD * error;
    estimate.load_torque = now.load_torque + PERIOD * GAIN_DISTURBANCE * error;
}

/* The torque loop, every 100 us. */
VPIL_INTERRUPT(0)
{
    static float filtered;

    observe(vpil_read_f32(TORQUE_LOOP, MOTOR_SPEED), vpil_read_f32(TORQUE_LOOP, MOTOR_TORQUE));
    filtered += PERIOD / (FILTER + PERIOD) * (demand - filtered);
    vpil_write_f32(TORQUE_LOOP, MOTOR_DEMAND, filtered);
}

/* The speed loop, every 500 us. */
VPIL_INTERRUPT(1)
{
    float speed = vpil_read_f32(SPEED_LOOP, MOTOR_SPEED);
    float error = vpil_read_f32(SPEED_LOOP, SETPOINT) - speed;
    float torque = K_P * error + K_DD * (speed - estimate.load_speed) + estimate.load_torque;
    demand = torque > MAX_TORQUE ? MAX_TORQUE : torque < -MAX_TORQUE ? -MAX_TORQUE : torque;
    vpil_done(SPEED_LOOP);
}

int main(void)
{
    vpil_irq_set_priority(TORQUE_LOOP, 0x40);
    vpil_irq_set_priority(SPEED_LOOP, 0x80);
    vpil_irq_enable(TORQUE_LOOP);
    vpil_irq_enable(SPEED_LOOP);
    vpil_start();
    for (;;)
        vpil_wait_for_interrupt();
}
