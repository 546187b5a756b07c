/* Positions a rod that a brushless motor drives, with six-step commutation, in integers alone. */
#include <vpil.h>

enum { LOOP = 0 };
enum { SETPOINT, POSITION, HALL }; /* Positions are in micrometres. */
enum { DUTY_A = 0, OFF_A = 3 };    /* Legs b and c follow each. */
enum { A, B, C, LEGS, NONE = LEGS };

#define HALF_DUTY 1000 /* Counts. Two legs at this duty put no voltage on the motor. */
#define LIMIT 600      /* Counts either side of it: 60 % of the supply. */

/* For positive torque: the legs by which the current enters and leaves, for each Hall code. */
static const struct {
    uint8_t enters, leaves;
} commutation[8] = {
    [5] = {A, B}, [1] = {A, C}, [3] = {B, C}, [2] = {B, A}, [6] = {C, A}, [4] = {C, B},
    /* Working sensors never show these, so the motor coasts. */
    [0] = {NONE, NONE}, [7] = {NONE, NONE},
};

VPIL_INTERRUPT(0)
{
    /* One count for each micrometre. */
    int32_t voltage = vpil_read_i32(LOOP, SETPOINT) - vpil_read_i32(LOOP, POSITION);
    voltage = voltage > LIMIT ? LIMIT : voltage < -LIMIT ? -LIMIT : voltage;

    uint32_t hall = vpil_read_u32(LOOP, HALL) & 7;
    for (unsigned leg = A; leg < LEGS; leg++) {
        int32_t role = (leg == commutation[hall].enters) - (leg == commutation[hall].leaves);
        vpil_write_i32(LOOP, DUTY_A + leg, HALF_DUTY + role * voltage);
        vpil_write_u32(LOOP, OFF_A + leg, role == 0);
    }
}

int main(void)
{
    vpil_irq_enable(0);
    vpil_start();
    for (;;)
        vpil_wait_for_interrupt();
}
