//! The summary's lines on assertions.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_base::words::{count, figure, time};
use vpil_results::{AssertionReport, Check, Report};

/// A clause of the headline for each assertion that failed.
pub(crate) fn failures(report: &Report) -> impl Iterator<Item = String> {
    (report.assertions.iter()).filter_map(|(name, found)| failure(name, found))
}

pub(crate) fn failure(name: &str, found: &AssertionReport) -> Option<String> {
    (!found.passed).then(|| match found.unjudged {
        Some(_) => format!("assertion {name} could not be judged"),
        None => format!("assertion {name} failed"),
    })
}

/// The clause of the headline if there are assertions, and none failed.
pub(crate) fn success(report: &Report) -> Option<String> {
    let number = report.assertions.len() as u64;
    (number > 0).then(|| format!("{} held", count(number, "assertion")))
}

pub(crate) fn write_all(out: &mut Formatter, report: &Report) -> fmt::Result {
    for (name, found) in &report.assertions {
        write_one(out, name, found)?;
    }
    match report.assertions.is_empty() {
        true => Ok(()),
        false => writeln!(out),
    }
}

pub(crate) fn write_one(out: &mut Formatter, name: &str, found: &AssertionReport) -> fmt::Result {
    let (name, signal) = (printable(name), printable(&found.signal));
    writeln!(out, "assertion {name}: {signal}")?;
    if let Some(replies) = &found.replies {
        let (word, limits) = (if replies.passed { "ok" } else { "FAIL" }, replies.limits());
        writeln!(
            out,
            "  {word:4} {:9}  {}; limit {limits}",
            "count", replies.count
        )?;
    }
    let percent = |value| format!("{} %", figure(value));
    write_check(out, "min", found.min, &figure)?;
    write_check(out, "max", found.max, &figure)?;
    write_check(out, "overshoot", found.overshoot, &percent)?;
    write_check(out, "settling", found.settling_time, &time)?;
    if let Some(cause) = &found.unjudged {
        writeln!(out, "  FAIL {cause}")?;
    }
    arrivals(found).try_for_each(|(data, at)| match at {
        Some(at) => writeln!(out, "       {:9}  at {}: {data}", "arrived", time(at)),
        None => writeln!(out, "       {:9}  {data}", "arrived"),
    })
}

/// What came from the port of a failed assertion on replies, and when.
pub(crate) fn arrivals(found: &AssertionReport) -> impl Iterator<Item = (&str, Option<f64>)> {
    let replies = found.replies.as_ref().filter(|_| !found.passed);
    let nothing = replies
        .filter(|it| it.arrived.is_empty())
        .map(|_| ("nothing", None));
    let arrived = replies.into_iter().flat_map(|it| &it.arrived);
    arrived.map(|it| (&*it.data, Some(it.time))).chain(nothing)
}

fn write_check(
    out: &mut Formatter,
    label: &str,
    check: Option<Check>,
    show: &dyn Fn(f64) -> String,
) -> fmt::Result {
    let Some(check) = check else {
        return Ok(());
    };
    let found = match check.value.zip(check.time) {
        Some((value, at)) => format!("{} at {}", show(value), time(at)),
        None => "outside its band at the end".into(),
    };
    let word = if check.passed { "ok" } else { "FAIL" };
    writeln!(
        out,
        "  {word:4} {label:9}  {found}; limit {}",
        show(check.limit)
    )
}
