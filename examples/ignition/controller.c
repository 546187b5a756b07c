/* Integers only, and the speed is worked out only when a tooth brings news. */
#include "controller.h"

enum {
    DEGREE = 100,
    TOOTH = 10 * DEGREE,
    STROKE = 180 * DEGREE,
    MARK_TO_TOP_DEAD_CENTRE = 90 * DEGREE,
    WINDOW_TEETH = 6,
    /* Six teeth are a sixth of a turn, and a minute has 12 million steps. */
    RPM_TIMES_WINDOW_STEPS = 2000000,
    LONGEST_GAP = 65535,
    PULSE_STEPS = 20,
    MAP_SPACING = 1000,
    MAP_POINTS = 9,
};

/* The advance at 0, 1000, ... 8000 rpm. */
static const uint16_t advance_map[MAP_POINTS] = {600, 1000, 1600, 2200, 2700, 3100, 3400, 3600, 3600};
static const uint8_t firing_order[4] = {1, 3, 4, 2};

struct tooth_detector {
    uint16_t steps_since_tooth;
    bool between_teeth;
};

/* Returns the steps since the tooth before if one begins now, else 0. */
static uint32_t detect_tooth(struct tooth_detector *detector, bool minor_mark)
{
    uint32_t gap = detector->steps_since_tooth + (detector->steps_since_tooth < LONGEST_GAP);
    bool begins = minor_mark && detector->between_teeth;
    detector->between_teeth = !minor_mark;
    detector->steps_since_tooth = begins ? 0 : gap;
    return begins ? gap : 0;
}

static uint32_t advance_at(uint32_t rpm)
{
    uint32_t point = rpm / MAP_SPACING, beyond = rpm % MAP_SPACING;
    if (point >= MAP_POINTS - 1)
        return advance_map[MAP_POINTS - 1];
    return (advance_map[point] * (MAP_SPACING - beyond) + advance_map[point + 1] * beyond) / MAP_SPACING;
}

struct speed calculate_rpm_offsets(bool minor_mark)
{
    static struct OWN_CACHE_LINE {
        struct speed speed;
        struct tooth_detector detector;
        uint32_t sum_of_gaps;
        uint16_t gaps[WINDOW_TEETH];
        uint8_t oldest_gap, teeth_seen;
    } state;

    uint32_t gap = detect_tooth(&state.detector, minor_mark);
    if (gap) {
        state.sum_of_gaps += gap - state.gaps[state.oldest_gap];
        state.gaps[state.oldest_gap] = gap;
        if (++state.oldest_gap == WINDOW_TEETH)
            state.oldest_gap = 0;
        /* The first tooth ends no whole gap, so the seventh is the first to give a speed. */
        if (state.teeth_seen < WINDOW_TEETH)
            state.teeth_seen++;
        else
            state.speed = (struct speed){state.sum_of_gaps, advance_at(RPM_TIMES_WINDOW_STEPS / state.sum_of_gaps)};
    }
    return state.speed;
}

struct position calculate_angles(bool major_mark, bool minor_mark)
{
    static struct OWN_CACHE_LINE {
        int32_t tooth_angle;
        struct tooth_detector detector;
    } state = {.tooth_angle = -1};

    if (detect_tooth(&state.detector, minor_mark)) {
        if (major_mark)
            state.tooth_angle = 0;
        else if (state.tooth_angle >= 0)
            state.tooth_angle = (state.tooth_angle + TOOTH) % (4 * STROKE);
    }
    return (struct position){state.tooth_angle, state.detector.steps_since_tooth};
}

unsigned control_ignition(struct speed speed, struct position position)
{
    static struct OWN_CACHE_LINE {
        unsigned cylinder, pulse_steps_left;
    } latest;

    if (speed.window_steps != 0 && position.tooth_angle >= 0) {
        uint32_t past_tooth = position.steps_since_tooth * (WINDOW_TEETH * TOOTH) / speed.window_steps;
        uint32_t angle = (uint32_t)position.tooth_angle + (past_tooth < TOOTH ? past_tooth : TOOTH - 1);
        uint32_t in_stroke = angle % STROKE;
        unsigned cylinder = firing_order[angle / STROKE];
        if (cylinder != latest.cylinder && in_stroke < MARK_TO_TOP_DEAD_CENTRE &&
            in_stroke + speed.advance >= MARK_TO_TOP_DEAD_CENTRE) {
            latest.cylinder = cylinder;
            latest.pulse_steps_left = PULSE_STEPS;
        }
    }
    if (latest.pulse_steps_left == 0)
        return 0;
    latest.pulse_steps_left--;
    return latest.cylinder;
}
