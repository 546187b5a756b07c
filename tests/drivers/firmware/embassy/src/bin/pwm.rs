//! Times a PWM of 10 kHz and a quarter on PA8, by polling the pin. Then DMA loads two channels at each update.

#![no_std]
#![no_main]

use embassy::{exit, report, time_pulses};
use embassy_stm32::gpio::OutputType;
use embassy_stm32::time::khz;
use embassy_stm32::timer::Channel;
use embassy_stm32::timer::simple_pwm::{PwmPin, SimplePwm};
use embassy_stm32::{bind_interrupts, dma, pac, peripherals};

bind_interrupts!(struct Irqs {
    DMA2_STREAM5 => dma::InterruptHandler<peripherals::DMA2_CH5>;
});

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let pin = Some(PwmPin::new(p.PA8, OutputType::PushPull));
    let mut pwm = SimplePwm::new(p.TIM1, pin, None, None, None, khz(10), Default::default());
    pwm.ch1().set_duty_cycle_percent(25);
    pwm.ch1().enable();
    let (width, period) = time_pulses(|| pac::GPIOA.idr().read().0 & 1 << 8 != 0);
    report("width", width);
    report("period", period);

    let duties: [u16; 4] = [100, 200, 300, 400];
    let bursts =
        pwm.waveform_up_multi_channel(p.DMA2_CH5, Irqs, Channel::Ch1, Channel::Ch2, &duties);
    embassy_futures::block_on(bursts);
    let duties = [Channel::Ch1, Channel::Ch2].map(|it| pwm.channel(it).current_duty_cycle());
    report("duties", duties);
    exit()
}
