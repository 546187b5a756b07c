/* Field-oriented speed control of a permanent-magnet synchronous motor. Units are SI. */
#pragma once

#define PI 3.14159265f

struct measurement {
    float current_a, current_b;
    /* Of the shaft, from 0 to 2 pi. At 0 the magnet's d axis lies on phase a. */
    float angle;
};

/* One step of 50 us. Gives each leg's duty, from 0 to 1. */
void control_step(float speed_setpoint, const struct measurement *measured, float duty[3]);
