/* The ignition controller in the style of a code generator's first output: for each block a step
 * function, with structures for its inputs, outputs and state, and every signal a double.
 * Angles are hundredths of a crank degree after the major mark, and times are control steps. */
#ifndef MODEL_H
#define MODEL_H

typedef double real_t;

typedef struct {
    real_t major_mark;
    real_t minor_mark;
} marks_t;

typedef struct {
    real_t valid;
    real_t window_steps;
    real_t advance;
} rpm_offsets_t;

typedef struct {
    real_t synchronised;
    real_t tooth_angle;
    real_t steps_since_tooth;
} angles_t;

typedef struct {
    real_t spark[4];
} sparks_t;

void calculate_rpm_offsets(const marks_t *marks, rpm_offsets_t *out);
void calculate_angles(const marks_t *marks, angles_t *out);
void control_ignition(const rpm_offsets_t *offsets, const angles_t *angles, sparks_t *out);

#endif
