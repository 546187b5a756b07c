/* The ignition controller's three blocks. Angles are hundredths of a crank degree after the major
 * mark, and times are control steps. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include <stdbool.h>
#include <stdint.h>

/* A cache line that two cores write goes back and forth over the bus. */
#define OWN_CACHE_LINE __attribute__((aligned(32)))

struct speed {
    uint32_t window_steps; /* How long the last six teeth took; 0 until there have been six. */
    uint32_t advance;      /* How far before top dead centre to fire. */
};

struct position {
    int32_t tooth_angle; /* Of the latest tooth; negative until the major mark has passed. */
    uint32_t steps_since_tooth;
};

/* Each must be called once in every step. */
struct speed calculate_rpm_offsets(bool minor_mark);
struct position calculate_angles(bool major_mark, bool minor_mark);
/* Returns the cylinder whose plug is driven, 1 to 4, or 0. */
unsigned control_ignition(struct speed speed, struct position position);

#endif
