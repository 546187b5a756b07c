#include "board.h"

namespace motor {

template <typename T> class Guarded {
    T value;

public:
    T get() const { return value; }
};

template <typename T, int N> struct Array { T items[N]; };

struct Limits { int32_t padding = 1; int16_t most = 0; };

class Controller : public Limits {
public:
    static float bias;
    Guarded<float> position;
    Array<float, 2> outputs;
    void step();
    void step(int times);
};

float Controller::bias;
Controller axis;

NOINLINE void Controller::step() { outputs.items[1] = 3 * position.get() + bias + most; }
NOINLINE void Controller::step(int times) { while (times--) step(); }

} // namespace motor

/* Named as rustc names `app::control::update` and `app::control::LEVEL`. */
float level asm("_ZN3app7control5LEVEL17h0123456789abcdefE") = 9;
void update() asm("_RNvNtCs1234_3app7control6update");
NOINLINE void update() { level += 1; }

void SysTick_Handler() {
    motor::axis.step(1);
    update();
}

void reset() {
    start_ticks(1000);
    sleep_for_ever();
}
