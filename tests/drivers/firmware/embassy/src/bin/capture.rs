//! Captures a pulse on PC6, which the program makes with the pin's own resistors and times itself.

#![no_std]
#![no_main]

use embassy::{exit, make_pulse, report};
use embassy_stm32::gpio::Pull;
use embassy_stm32::time::mhz;
use embassy_stm32::timer::pwm_input::PwmInput;
use embassy_stm32::{bind_interrupts, pac, peripherals, timer};

bind_interrupts!(struct Irqs {
    TIM8_CC => timer::CaptureCompareInterruptHandler<peripherals::TIM8>;
});

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let mut input = PwmInput::new_ch1(p.TIM8, p.PC6, Irqs, Pull::None, mhz(168));
    input.enable();
    let pull_up = |high: bool| pac::GPIOC.pupdr().write(|it| it.0 = u32::from(high) << 12);
    let (width, period) = make_pulse(pull_up);
    report("made_width", width);
    report("made_period", period);
    report("width", input.get_width_ticks());
    report("period", input.get_period_ticks());
    exit()
}
