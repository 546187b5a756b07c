/* Positions a servo that is driven through a slow pulse-width modulator. */
#include <vpil.h>

enum { LOOP = 0 };
enum { SETPOINT, ANGLE, SPEED };
enum { COMMAND };

#define DAMPING 0.1f /* s */

VPIL_INTERRUPT(0)
{
    float error = vpil_read_f32(LOOP, SETPOINT) - vpil_read_f32(LOOP, ANGLE);
    vpil_write_f32(LOOP, COMMAND, error - DAMPING * vpil_read_f32(LOOP, SPEED));
}

int main(void)
{
    vpil_irq_enable(0);
    vpil_start();
    for (;;)
        vpil_wait_for_interrupt();
}
