//! Finds the exception that a loop's `interrupt` names.

use vpil_base::words::nearest;
use vpil_platform::{Description, Machine, Netlist};
use vpil_scenario::{FIRST_IRQ, Interrupt, SYSTEM_EXCEPTIONS, Scenario};

/// The first instruction of an exception's handler, by the vector table as it is now.
pub(super) fn handler_of(exception: u16, machine: &Machine, core: usize) -> Option<u32> {
    let table = machine.cpu(core).vector_table();
    let mut word = [0; 4];
    let vector = table.wrapping_add(4 * u32::from(exception));
    machine.read_variable(core, vector, &mut word).ok()?;
    Some(u32::from_le_bytes(word) & !1)
}

pub(crate) fn exception_of(
    interrupt: &Interrupt,
    machine: &Machine,
    core: usize,
    scenario: &Scenario,
) -> Result<u16, String> {
    let name = match interrupt {
        Interrupt::Irq(irq) => return Ok(FIRST_IRQ + irq),
        Interrupt::Named(name) => name,
    };
    let stem = name.strip_suffix("_IRQn").unwrap_or(name);
    let mut system = SYSTEM_EXCEPTIONS.into_iter();
    if let Some((_, exception)) = system.find(|(known, _)| known.eq_ignore_ascii_case(stem)) {
        return Ok(exception);
    }
    let images = &scenario.images;
    let exceptions = 2..FIRST_IRQ + machine.cpu(core).config().interrupts;
    let spellings = [
        stem.into(),
        format!("{stem}_IRQHandler"),
        format!("{stem}_Handler"),
    ];
    for spelling in &spellings {
        for address in images
            .iter()
            .filter_map(|image| image.symbol(spelling).ok())
        {
            let leads_there = |&it: &u16| handler_of(it, machine, core) == Some(address);
            match exceptions.clone().filter(leads_there).collect::<Vec<_>>()[..] {
                [] => {}
                [exception] => return Ok(exception),
                _ => {
                    return Err(format!(
                        "`{spelling}` handles several exceptions; give the IRQ number"
                    ));
                }
            }
        }
    }
    let of_devices = device_interrupts(&scenario.platform.description);
    if let Some((_, irq)) = of_devices.iter().find(|it| it.0.eq_ignore_ascii_case(stem)) {
        return Ok(FIRST_IRQ + irq);
    }
    let handlers = (exceptions.filter_map(|it| handler_of(it, machine, core)))
        .filter_map(|address| images.iter().find_map(|image| image.function_name(address)))
        .map(|handler| handler.trim_end_matches("_IRQHandler").to_owned());
    let known = SYSTEM_EXCEPTIONS.map(|(known, _)| known.to_owned());
    let hint = match nearest(
        stem,
        known
            .into_iter()
            .chain(handlers)
            .chain(of_devices.into_iter().map(|it| it.0)),
    ) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => "give `SysTick`, `PendSV`, an IRQ number or the name of a handler".into(),
    };
    Err(format!(
        "no exception or handler in the vector table is called `{name}`; {hint}"
    ))
}

/// The platform's interrupts, each by the name of its device, or as `DEVICE_PORT` if that has several.
fn device_interrupts(description: &Description) -> Vec<(String, u16)> {
    let mut named = Vec::new();
    for (name, device) in &description.device {
        named.extend(device.irq.map(|irq| (name.clone(), irq)));
        let wires = device.wires.iter();
        named.extend(
            wires.filter_map(|(port, net)| Some((format!("{name}_{port}"), Netlist::irq_of(net)?))),
        );
    }
    named
}
