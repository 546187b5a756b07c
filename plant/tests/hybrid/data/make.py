"""Writes the reference solutions in this folder. It needs NumPy and SciPy, and nothing of vpil.

Both systems are solved in closed form, so the files' only error is rounding.
"""

import math
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import expm

Row = tuple[float, float, float]


def two_mass_step() -> list[Row]:
    """Returns time, motor speed and load speed after a step from 10 to 20 rad/s.

    The drive and the rule for its gains are those of Schütte, Bunte and Grotstollen. The law is
    continuous and sees the true load speed, and the torque follows it with one lag.
    """
    motor = load = 0.0184  # kg m²
    stiffness, lag, alpha = 255.0, 1.4e-3, 2.0
    resonance = math.sqrt(stiffness / motor + stiffness / load)
    k_p = resonance * (motor + load) / alpha**1.5
    k_dd = (motor + load) * (
        resonance / alpha**1.5 + stiffness / load * (lag - math.sqrt(alpha) / resonance)
    )
    # The states are the motor's speed, the load's, the twist, the torque and the set-point.
    matrix = np.array(
        [
            [0, 0, -stiffness / motor, 1 / motor, 0],
            [0, 0, stiffness / load, 0, 0],
            [1, -1, 0, 0, 0],
            [(k_dd - k_p) / lag, -k_dd / lag, 0, -1 / lag, k_p / lag],
            [0, 0, 0, 0, 0],
        ]
    )
    rows = []
    for time in np.linspace(0, 0.2, 401).tolist():
        state = expm(matrix * time) @ [10, 10, 0, 0, 20]
        rows.append((time, state[0], state[1]))
    return rows


def pwm_servo() -> list[Row]:
    """Returns time, angle and speed of a servo that starts at rest, with a set-point of 1.

    With the error x = 1 - 0.1 speed - angle, it accelerates at 100 sign(x) while 0.1 |x| is above
    the sawtooth t mod 0.1. Between two edges the angle is a parabola, so each edge is the root of
    a quadratic.
    """
    period, samples, periods = 0.1, 20, 25
    instant = 1e-12  # An edge's own root is closer to it than this.
    elapsed = Polynomial([0, 1])
    rows = [(0.0, 0.0, 0.0)]
    angle = speed = 0.0
    for count in range(periods):
        # The sawtooth starts at zero, so each period starts with a pulse.
        phase, level = 0.0, math.copysign(1, 1 - 0.1 * speed - angle)
        while phase < period:
            path = Polynomial([angle, speed, 50 * level])
            error = 1 - 0.1 * path.deriv() - path
            # Each edge is a time from now, with the level that follows it.
            edges = [(period - phase, 0.0)]
            for sign in [level] if level else [-1.0, 1.0]:
                roots = (0.1 * sign * error - (phase + elapsed)).roots().astype(complex)
                times = [float(root.real) for root in roots if root.imag == 0]
                edges += [(time, sign - level) for time in times if time > instant]
            length, level = min(edges)
            for sample in range(1, samples + 1):
                offset = period * (sample / samples) - phase
                if 0 < offset <= length:
                    time = (count + sample / samples) * period
                    rows.append(
                        (time, float(path(offset)), float(path.deriv()(offset)))
                    )
            angle, speed = float(path(length)), float(path.deriv()(length))
            phase = period if length == period - phase else phase + length
    return rows


def write(name: str, heading: str, rows: list[Row]) -> None:
    """Writes a CSV file beside this script, with ten digits for each number."""
    lines = [",".join(f"{value:.10g}" for value in row) for row in rows]
    Path(__file__).with_name(name).write_text("\n".join([heading, *lines, ""]))


if __name__ == "__main__":
    write("two_mass_step.csv", "time,motor_speed,load_speed", two_mass_step())
    write("pwm_servo.csv", "time,angle,speed", pwm_servo())
