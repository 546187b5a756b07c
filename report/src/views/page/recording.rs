//! The page's part on the recorded signals.

use std::io;

use serde::Serialize;
use vpil_base::error::printable;

use super::Sections;
use super::series::{Band, MAX_BUCKETS, MIN_BUCKETS, VALUES};
use crate::views::ViewInput;

#[derive(Serialize)]
struct Charts {
    /// Where each bucket of rows begins, and where the last one ends.
    times: Vec<f64>,
    signals: Vec<(String, Band)>,
}

pub(super) fn write(sections: &mut Sections, input: &ViewInput) -> io::Result<()> {
    let Some(log) = input.recording().filter(|it| it.count() > 1) else {
        return Ok(());
    };
    let room = (VALUES / log.names.len() / 2).clamp(MIN_BUCKETS, MAX_BUCKETS);
    let width = (log.count() as usize).div_ceil(room);
    let signals = log
        .names
        .iter()
        .map(|name| (printable(name).into_owned(), Band::default()));
    let mut charts = Charts {
        times: Vec::new(),
        signals: signals.collect(),
    };
    let (mut rows, mut index, mut last) = (log.rows(), 0, [0.0; 2]);
    while let Some((time, _, values)) = rows.next()? {
        if index % width == 0 {
            charts.times.push(time);
        }
        for ((_, band), value) in charts.signals.iter_mut().zip(values) {
            band.add(index / width, value);
        }
        (index, last) = (index + 1, [last[1], time]);
    }
    charts.times.push(2.0 * last[1] - last[0]);
    sections.add("Recording", |html| {
        html.nest("div class=recording", |html| html.data(&charts));
        html.put("noscript", "The charts need JavaScript.");
        if width > 1 {
            html.put(
                "p class=hint",
                format_args!("A band spans the lowest and highest value of {width} rows."),
            );
        }
    });
    Ok(())
}
