//! The explanation in a terminal: the top few lines of each list.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_base::words::count;
use vpil_results::anatomy::{Anatomy, Explanation, LineShare};

/// The rows of a list: for the worst step of a loop that is on time, and for any other.
const FEW_ROWS: usize = 3;
const ROWS: usize = 5;

/// The most changes of core that are spelt out.
const LEGS: usize = 6;

pub fn write_explanation(out: &mut Formatter, explanation: &Explanation) -> fmt::Result {
    let Explanation {
        worst,
        first_miss,
        median,
        asked,
        ..
    } = explanation;
    let mut shown = Vec::new();
    for anatomy in [worst].into_iter().chain(first_miss).chain(asked) {
        if shown.contains(&anatomy.step) {
            continue;
        }
        shown.push(anatomy.step);
        let is = |other: &Anatomy| other.step == anatomy.step;
        let title = match (is(worst), first_miss.as_ref().is_some_and(is)) {
            (true, true) => ", the worst and the first miss,",
            (true, false) => ", the worst,",
            (false, true) => ", the first miss,",
            (false, false) => "",
        };
        write!(
            out,
            "\n  Step {}{title} took {}",
            anatomy.step,
            count(anatomy.cycles, "cycle")
        )?;
        write_path(out, anatomy)?;
        let in_full = anatomy.missed && is(explanation.foremost()) || asked.iter().any(is);
        let rows = if in_full { ROWS } else { FEW_ROWS };
        write_causes(out, anatomy, rows)?;
        if in_full {
            write_functions(out, anatomy)?;
        }
        write_difference(out, anatomy, median, explanation.median_cycles)?;
        if let Some(command) = &anatomy.gdb_command {
            writeln!(out, "    to debug it: {}", printable(command))?;
        }
    }
    Ok(())
}

fn write_path(out: &mut Formatter, anatomy: &Anatomy) -> fmt::Result {
    let cores: Vec<_> = anatomy
        .path
        .iter()
        .map(|leg| leg.core.to_string())
        .collect();
    match cores.len() {
        0 | 1 => writeln!(out, ":"),
        ..=LEGS => writeln!(out, ", by way of cores {}:", cores.join(" > ")),
        legs => writeln!(out, ", and changed core {} times:", legs - 1),
    }
}

fn write_row(out: &mut Formatter, cycles: u64, of: &Anatomy, text: &str) -> fmt::Result {
    let share = 100.0 * cycles as f64 / of.cycles as f64;
    writeln!(out, "    {cycles:>9} {share:>3.0} %  {}", printable(text))
}

/// The line with the most cycles among those that are `wanted`.
fn top_line(anatomy: &Anatomy, wanted: impl Fn(&LineShare) -> bool) -> Option<&LineShare> {
    anatomy.lines.iter().find(|line| wanted(line))
}

fn write_causes(out: &mut Formatter, anatomy: &Anatomy, rows: usize) -> fmt::Result {
    for share in anatomy.causes.iter().take(rows) {
        let mut text = share.reason.to_string();
        let line = top_line(anatomy, |it| it.reason == share.reason);
        // A line with under a tenth of the cause would only mislead.
        if let Some(line) = line.filter(|it| 10 * it.cycles >= share.cycles) {
            let part = match line.cycles == share.cycles {
                true => "all".into(),
                false => line.cycles.to_string(),
            };
            text += &format!("; {part} in {}", line.site);
        }
        write_row(out, share.cycles, anatomy, &text)?;
    }
    let rest: u64 = anatomy.causes.iter().skip(rows).map(|it| it.cycles).sum();
    match rest {
        0 => Ok(()),
        _ => write_row(out, rest, anatomy, "other causes"),
    }
}

fn write_functions(out: &mut Formatter, anatomy: &Anatomy) -> fmt::Result {
    writeln!(out, "    by function, each with its costliest line:")?;
    for share in anatomy.functions.iter().take(ROWS) {
        if let Some(line) = top_line(anatomy, |it| it.site.function == share.function) {
            write_row(out, share.cycles, anatomy, &line.site.to_string())?;
        }
    }
    let emulated = anatomy
        .functions
        .iter()
        .filter(|it| is_soft_float(&it.function));
    match emulated.map(|it| it.cycles).sum() {
        0 => Ok(()),
        cycles => write_row(
            out,
            cycles,
            anatomy,
            "in all: the compiler's routines for floating point in software",
        ),
    }
}

/// Whether it is one of the run-time library's routines, such as `__aeabi_dmul` or `__adddf3`.
pub fn is_soft_float(function: &str) -> bool {
    match (
        function.strip_prefix("__aeabi_"),
        function.strip_prefix("__"),
    ) {
        (Some(name), _) => {
            ["d", "f", "cd", "cf"].iter().any(|it| name.starts_with(it))
                || name.ends_with("2d")
                || name.ends_with("2f")
        }
        (None, Some(name)) => {
            let modes = [
                "df2", "df3", "sf2", "sf3", "dfsi", "sfsi", "dfdi", "sfdi", "idf", "isf",
            ];
            modes.iter().any(|it| name.ends_with(it))
        }
        (None, None) => false,
    }
}

fn write_difference(
    out: &mut Formatter,
    anatomy: &Anatomy,
    median: &Anatomy,
    median_cycles: u64,
) -> fmt::Result {
    let more = anatomy.cycles as i64 - median.cycles as i64;
    if more == 0 {
        return Ok(());
    }
    let kind = if median.cycles == median_cycles {
        "a median step"
    } else {
        "near the median"
    };
    writeln!(out, "    {more:+} against step {}, {kind}:", median.step)?;
    let mut rows: Vec<_> = anatomy.difference.iter().collect();
    rows.sort_by_key(|it| -it.cycles * more.signum());
    for row in rows
        .iter()
        .take(FEW_ROWS)
        .filter(|it| it.cycles.signum() == more.signum())
    {
        let text = format!("{}; in {}", row.reason, row.function);
        writeln!(out, "    {:>+9}        {}", row.cycles, printable(&text))?;
    }
    Ok(())
}
