//! An explained step as labelled spans on tracks, which every view draws in its own way.

use vpil_base::error::printable;
use vpil_platform::Cycle;
use vpil_results::anatomy::{Cause, Name};
use vpil_results::timeline;

use super::Explained;

pub(super) struct StepDetail {
    pub title: String,
    pub release: Cycle,
    /// The cycles that the tracks cover: fewer than the step's if that was too long.
    pub shown: u64,
    pub tracks: Vec<SpanTrack>,
}

pub(super) struct SpanTrack {
    /// A core, a bus, or a loop's critical path.
    pub owner: String,
    pub name: &'static str,
    /// The spans are in order, and none overlaps another.
    pub spans: Vec<LabelledSpan>,
}

/// A span's cycles count from the step's release.
pub(super) struct LabelledSpan {
    pub from: u64,
    pub to: u64,
    pub label: String,
    pub cause: Option<Cause>,
}

impl StepDetail {
    pub fn of(step: &Explained) -> Option<Self> {
        let (anatomy, timeline) = (step.anatomy, step.anatomy.timeline.as_ref()?);
        let name = |name: &Name| (name.to_string(), None);
        let path = format!("critical path of {}", step.loop_name);
        let mut tracks = vec![
            SpanTrack::new(&path, "cause", &timeline.path, |it| {
                (it.reason.to_string(), Some(it.reason.cause))
            }),
            SpanTrack::new(&path, "core", &timeline.path, |it| {
                (format!("core {}", it.core), None)
            }),
        ];
        for (index, core) in timeline.cores.iter().enumerate() {
            let owner = &format!("core {index}");
            tracks.extend([
                SpanTrack::new(owner, "exception", &core.exceptions, name),
                SpanTrack::new(owner, "function", &core.functions, name),
                SpanTrack::new(owner, "stall", &core.stalls, |it| {
                    (it.to_string(), Some(it.cause))
                }),
            ]);
        }
        let buses = timeline.buses.iter();
        tracks.extend(buses.map(|bus| SpanTrack::new(&bus.name, "master", &bus.holders, name)));
        let cut = timeline
            .cut_at
            .map(|cycles| format!(", its first {cycles} cycles"));
        Some(Self {
            title: step.title.clone() + &cut.unwrap_or_default(),
            release: anatomy.release_cycle,
            shown: timeline.cut_at.unwrap_or(anatomy.cycles),
            tracks,
        })
    }

    /// Cuts the tracks off at the cycle by which they have `most` spans together.
    pub fn shorten(&mut self, most: usize) {
        let spans = self.tracks.iter().flat_map(|track| &track.spans);
        let mut starts: Vec<_> = spans.map(|span| span.from).collect();
        if starts.len() > most {
            self.shown = *starts.select_nth_unstable(most).1;
            for SpanTrack { spans, .. } in &mut self.tracks {
                spans.retain(|span| span.from < self.shown);
                spans
                    .iter_mut()
                    .for_each(|span| span.to = span.to.min(self.shown));
            }
        }
    }
}

impl SpanTrack {
    fn new<T>(
        owner: &str,
        name: &'static str,
        parts: &[timeline::Span<T>],
        describe: impl Fn(&T) -> (String, Option<Cause>),
    ) -> Self {
        let mut spans = Vec::<LabelledSpan>::new();
        for &timeline::Span { from, to, ref what } in parts {
            let (label, cause) = describe(what);
            let label = printable(&label).into_owned();
            match spans.last_mut() {
                Some(last) if last.to == from && last.label == label => last.to = to,
                _ => spans.push(LabelledSpan {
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
