//! An explained step as labelled spans on lanes, which every view draws in its own way.

use vpil_base::error::printable;
use vpil_platform::Cycle;
use vpil_results::anatomy::{Cause, Name};
use vpil_results::timeline;

use super::Explained;

pub(super) struct Closeup {
    pub title: String,
    pub release: Cycle,
    /// The cycles that the lanes cover: fewer than the step's if that was too long.
    pub shown: u64,
    pub lanes: Vec<Lane>,
}

pub(super) struct Lane {
    /// A core, a bus, or a loop's critical path.
    pub owner: String,
    pub name: &'static str,
    /// In order, and none overlaps another.
    pub spans: Vec<Span>,
}

/// Its cycles count from the step's release.
pub(super) struct Span {
    pub from: u64,
    pub to: u64,
    pub label: String,
    pub cause: Option<Cause>,
}

impl Closeup {
    pub fn of(step: &Explained) -> Option<Self> {
        let (anatomy, timeline) = (step.anatomy, step.anatomy.timeline.as_ref()?);
        let name = |name: &Name| (name.to_string(), None);
        let path = format!("critical path of {}", step.loop_name);
        let mut lanes = vec![
            Lane::new(&path, "cause", &timeline.path, |it| {
                (it.reason.to_string(), Some(it.reason.cause))
            }),
            Lane::new(&path, "core", &timeline.path, |it| {
                (format!("core {}", it.core), None)
            }),
        ];
        for (index, core) in timeline.cores.iter().enumerate() {
            let owner = &format!("core {index}");
            lanes.extend([
                Lane::new(owner, "exception", &core.exceptions, name),
                Lane::new(owner, "function", &core.functions, name),
                Lane::new(owner, "stall", &core.stalls, |it| {
                    (it.to_string(), Some(it.cause))
                }),
            ]);
        }
        let buses = timeline.buses.iter();
        lanes.extend(buses.map(|bus| Lane::new(&bus.name, "master", &bus.holders, name)));
        let cut = timeline
            .cut_at
            .map(|cycles| format!(", its first {cycles} cycles"));
        Some(Self {
            title: step.title.clone() + &cut.unwrap_or_default(),
            release: anatomy.release_cycle,
            shown: timeline.cut_at.unwrap_or(anatomy.cycles),
            lanes,
        })
    }

    /// Ends the lanes where they have had `most` spans together.
    pub fn shorten(&mut self, most: usize) {
        let spans = self.lanes.iter().flat_map(|lane| &lane.spans);
        let mut starts: Vec<_> = spans.map(|span| span.from).collect();
        if starts.len() > most {
            self.shown = *starts.select_nth_unstable(most).1;
            for Lane { spans, .. } in &mut self.lanes {
                spans.retain(|span| span.from < self.shown);
                spans
                    .iter_mut()
                    .for_each(|span| span.to = span.to.min(self.shown));
            }
        }
    }
}

impl Lane {
    fn new<T>(
        owner: &str,
        name: &'static str,
        parts: &[timeline::Span<T>],
        describe: impl Fn(&T) -> (String, Option<Cause>),
    ) -> Self {
        let mut spans = Vec::<Span>::new();
        for &timeline::Span { from, to, ref what } in parts {
            let (label, cause) = describe(what);
            let label = printable(&label).into_owned();
            match spans.last_mut() {
                Some(last) if last.to == from && last.label == label => last.to = to,
                _ => spans.push(Span {
                    from,
                    to,
                    label,
                    cause,
                }),
            }
        }
        let owner = printable(owner).into_owned();
        Self { owner, name, spans }
    }

    pub fn title(&self) -> String {
        format!("{} {}", self.owner, self.name)
    }
}
