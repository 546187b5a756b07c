//! The page's part on how the cores spent the whole run.

use vpil_base::words::{count, percent, share};
use vpil_results::anatomy::Cause;
use vpil_results::{Profile, Report};

use super::Sections;
use super::html::{Cell, Html, cell};

/// The most functions that a profile names.
const FUNCTIONS: usize = 25;

pub(super) fn write(sections: &mut Sections, report: &Report) {
    if !report.cores.is_empty() {
        sections.add("Cores", |html| write_cores(html, report));
    }
    if let Some(profile) = &report.profile {
        sections.add("Profile", |html| write_profile(html, profile));
    }
    if let Some(coverage) = &report.coverage {
        sections.add("Coverage", |html| html.put("p", coverage));
    }
}

fn write_profile(html: &mut Html, profile: &Profile) {
    let (shown, others) = profile
        .functions
        .split_at(FUNCTIONS.min(profile.functions.len()));
    let rows = shown.iter().map(|it| {
        let share = profile.share_of(it.cycles);
        [
            cell(&it.function),
            cell(it.cycles),
            cell(share),
            cell(it.stall_cycles),
            cell(it.calls),
        ]
    });
    let rest = [
        (
            count(others.len() as u64, "other function"),
            others.iter().map(|it| it.cycles).sum(),
        ),
        (
            Cause::Exception.label().into(),
            profile.exception_cycles.iter().sum(),
        ),
    ];
    let rest = rest
        .into_iter()
        .filter(|&(_, cycles)| cycles > 0)
        .map(|(name, cycles)| {
            [
                cell(format_args!("({name})")),
                cell(cycles),
                cell(profile.share_of(cycles)),
                cell(""),
                cell(""),
            ]
        });
    html.table(
        ["Function", ">Cycles", ">Share", ">Stalled", ">Calls"],
        rows.chain(rest),
    );
    let rows = profile.buses.iter().map(|bus| {
        let masters = bus
            .masters
            .iter()
            .map(|(name, cycles)| format!("{name}: {cycles}"));
        [
            cell(&bus.name),
            cell(percent(bus.load)),
            Cell::bar(bus.load, Cause::Execute),
            cell(Vec::from_iter(masters).join(", ")),
        ]
    });
    html.table(["Bus", ">Busy", "", "Cycles by master"], rows);
    html.table(
        ["Stack high-water mark"],
        profile.stacks.iter().map(|stack| [cell(stack)]),
    );
}

fn write_cores(html: &mut Html, report: &Report) {
    let (cores, cycles) = (
        report.cores.iter().enumerate(),
        report.cycles - report.startup_cycles,
    );
    let rows = cores.clone().map(|(index, core)| {
        let (load, waits) = (
            percent(core.load),
            percent(share(core.bus_wait_cycles, cycles)),
        );
        let misses = super::html::optional(Some(core.cache_misses()).filter(|it| !it.is_empty()));
        [
            cell(index),
            cell(load),
            Cell::bar(core.load, Cause::Execute),
            cell(waits),
            cell(core.instructions),
            misses,
        ]
    });
    html.table(
        [
            ">Core",
            ">Load",
            "",
            ">Waiting for the bus",
            ">Instructions",
            "Cache misses",
        ],
        rows,
    );
    let rows = cores.flat_map(|(index, core)| {
        core.interrupts.iter().map(move |it| {
            let latency = it.latency_cycles;
            let mean = format!("{:.1}", latency.mean);
            [
                cell(index),
                cell(&it.name),
                cell(it.count),
                cell(latency.min),
                cell(mean),
                cell(latency.max),
            ]
        })
    });
    html.table(
        [
            ">Core",
            "Interrupt",
            ">Taken",
            ">Latency in cycles: min",
            ">mean",
            ">max",
        ],
        rows,
    );
}
