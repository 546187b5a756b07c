//! Compares the depth of each stack with the area that the image shows for it.
//!
//! The machine finds stacks from their use, and knows only their tops and their lowest addresses.
//! Each belongs to the first of the known [`areas`] that holds its top. Failing that, its area is the
//! innermost array or else the variable that holds its top, or for a stack that the vector table names,
//! the free memory below it.
//! A stack on the heap has none of these, and is left out.

use std::cell::LazyCell;
use std::ops::Range;

use vpil_firmware::image::{self, Image, Names};
use vpil_platform::StackUse;
use vpil_results::{Finding, StackReport};

use crate::emulator::Emulator;

/// Names of stacks, each with the symbols by which a family of linker scripts gives its bottom and top.
const BOUNDS: [(&str, &str, &str); 7] = [
    // ChibiOS.
    ("main", "__main_stack_base__", "__main_stack_end__"),
    ("process", "__process_stack_base__", "__process_stack_end__"),
    // The Pico SDK, whose `__StackLimit` ends the heap, and then CMSIS.
    ("main", "__StackBottom", "__StackTop"),
    ("main", "__StackLimit", "__StackTop"),
    // cortex-m-rt, Microchip's and SEGGER's.
    ("main", "_stack_end", "_stack_start"),
    ("main", "_sstack", "_estack"),
    ("main", "__stack_start__", "__stack_end__"),
];

/// An RTOS may keep a thread's own data above its stack. A stack that begins more bytes than this
/// below the end of its area is taken to share that area with others.
const MAX_HEADROOM: u32 = 256;

/// An array of at most this many bytes is taken for a unit of alignment in a stack, and not for the stack.
const ALIGNMENT_UNIT: usize = 32;

/// The memory that one stack may use.
#[derive(Clone, PartialEq)]
struct Area {
    name: String,
    addresses: Range<u32>,
}

impl Area {
    fn holds(&self, top: u32) -> bool {
        self.addresses.contains(&top.wrapping_sub(1))
    }
}

/// The areas that an image states.
fn areas(image: &Image, cores: usize) -> Vec<Area> {
    let bounded = |(name, bottom, top): (&str, &str, &str)| {
        let addresses = image.optional_symbol(bottom)?..image.optional_symbol(top)?;
        Some(Area {
            name: name.into(),
            addresses,
        })
    };
    let mut areas = of_cores(image, cores).unwrap_or_default();
    areas.extend(BOUNDS.into_iter().filter_map(bounded));
    areas
}

/// The stacks that vpil's own start-up code gives the cores.
fn of_cores(image: &Image, cores: usize) -> Option<Vec<Area>> {
    let top = image.optional_symbol("vpil_stack_top_")?;
    let size = image.optional_symbol("vpil_stack_size")?;
    let end = |stacks: u32| top.checked_sub(stacks.checked_mul(size)?);
    let area = |core| {
        let name = if cores == 1 {
            "main".into()
        } else {
            format!("main of core {core}")
        };
        Some(Area {
            name,
            addresses: end(core + 1)?..end(core)?,
        })
    };
    (0..cores as u32).map(area).collect()
}

/// The area of a main stack that begins outside every variable. It reaches down to the variables, or
/// to the start of its memory.
fn below_top(image: &Image, emulator: &Emulator, top: u32) -> Option<Area> {
    emulator.stack_tops().contains(&top).then_some(())?;
    let memory = emulator.memory_start(top.checked_sub(1)?)?;
    // An image with no symbols does not show where its variables end.
    image.variable_below(u32::MAX)?;
    let variables = image.variable_below(top).map_or(0, |(_, it)| it.end);
    (variables < top).then(|| Area {
        name: "main".into(),
        addresses: memory.max(variables)..top,
    })
}

/// Measures the stacks whose areas are known, and adds a finding for each that has left its area.
pub(super) fn measure(emulator: &Emulator, findings: &mut Vec<Finding>) -> Vec<StackReport> {
    let (machine, images) = (&emulator.machine, emulator.images());
    let known: Vec<_> = images.iter().map(|it| areas(it, machine.cores())).collect();
    let names = Vec::from_iter(
        images
            .iter()
            .map(|it| LazyCell::new(move || Names::new(it))),
    );
    let mut deepest: Vec<(Area, StackUse, &Image)> = Vec::new();
    let mut shared = Vec::new();
    let used = (0..machine.cores()).flat_map(|core| machine.usage(core).stacks);
    // A task's area comes from its kernel, unless the linker has named that too.
    for task in emulator.tasks.iter().flat_map(|it| it.stacks(machine)) {
        if !known
            .iter()
            .flatten()
            .any(|it| it.holds(task.addresses.end))
        {
            let runs = |it: &&Image| it.function_name(task.deepest.pc).is_some();
            let area = Area {
                name: format!("task {}", task.name),
                addresses: task.addresses,
            };
            deepest.push((
                area,
                task.deepest,
                images.iter().find(runs).unwrap_or(&images[0]),
            ));
        }
    }
    let of_tasks = Vec::from_iter(deepest.iter().map(|it| it.0.clone()));
    let used = used.filter(|stack| !of_tasks.iter().any(|it| it.holds(stack.top)));
    for stack in used.filter(|it| it.lowest < it.top) {
        // A boot loader and an application lay out the same memory in their own ways.
        let runs = |it: &Image| image::function_start(std::slice::from_ref(it), stack.pc).is_some();
        let Some(index) = images.iter().position(runs) else {
            continue;
        };
        let variable = || {
            let (name, addresses) = images[index].variable_below(stack.top)?;
            let whole = Some(Area { name, addresses }).filter(|it| it.holds(stack.top))?;
            let array = names[index].array_holding(stack.top - 1);
            let array = array.filter(|(_, it)| it.len() > ALIGNMENT_UNIT);
            Some(array.map_or(whole, |(name, addresses)| Area { name, addresses }))
        };
        let area = known[index].iter().find(|it| it.holds(stack.top));
        let main = || below_top(&images[index], emulator, stack.top);
        let Some(area) = area.cloned().or_else(variable).or_else(main) else {
            continue;
        };
        if area.addresses.end - stack.top > MAX_HEADROOM {
            shared.push(area.clone());
        }
        match deepest.iter_mut().find(|(other, ..)| *other == area) {
            Some((_, other, _)) if stack.lowest < other.lowest => *other = stack,
            Some(_) => {}
            None => deepest.push((area, stack, &images[index])),
        }
    }
    // The room in a heap or a pool says nothing of any one stack in it, unless there is none left.
    deepest
        .retain(|(area, stack, _)| !shared.contains(area) || stack.lowest < area.addresses.start);
    let describe = |(Area { name, addresses }, stack, image): (Area, StackUse, &Image)| {
        let (size, used) = (
            addresses.end - addresses.start,
            addresses.end - stack.lowest,
        );
        if used > size {
            let victim = image
                .variable_below(addresses.start)
                .filter(|(_, it)| it.end > stack.lowest);
            let victim = victim.map_or(String::new(), |(name, _)| {
                format!(", and ran into `{name}`")
            });
            let message =
                format!("the stack `{name}` grew to {used} bytes in an area of {size}{victim}");
            findings.push(Finding::new("stack-overflow", stack.cycle, message).at(stack.pc));
        }
        StackReport {
            name,
            size,
            used,
            cycle: stack.cycle,
            address: stack.pc,
        }
    };
    let mut stacks: Vec<_> = deepest.into_iter().map(describe).collect();
    stacks.sort_by_key(StackReport::margin);
    stacks
}
