//! Makes a step's timeline from the record of its replay.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_platform::{Cycle, Description, Machine};
use vpil_results::anatomy::{Cause, Name};
use vpil_results::exception_name;
use vpil_results::timeline::{BusTrack, CoreTrack, OnPath, Span, Timeline};

use super::attribution::{Blame, visit_kept};
use super::names::NameCache;
use super::path::PathSegment;
use super::record::StepRecord;

pub(super) fn build(
    record: &StepRecord,
    path: &[PathSegment],
    names: &mut NameCache,
    machine: &Machine,
    description: &Description,
) -> Timeline {
    let shown = Window(record.step.start..record.cut_at.unwrap_or(record.step.end));
    let mut timeline = Timeline {
        cut_at: record.cut_at.map(|cycle| cycle - record.step.start),
        ..Timeline::default()
    };
    visit_kept(record, path, |cycles, account| {
        let what = OnPath {
            core: account.core,
            reason: names.reason(account.blame, machine),
            function: names.symbol(account.payer.address()),
        };
        shown.add(&mut timeline.path, cycles, what);
    });
    for log in &record.cores {
        let (mut track, mut from) = (CoreTrack::default(), record.step.start);
        for &(to, spent) in &log.runs {
            let blame = Blame::of(spent.activity);
            if blame.cause != Cause::Sleep {
                shown.add(&mut track.functions, from..to, names.symbol(spent.pc));
            }
            if blame.cause != Cause::Execute {
                shown.add(&mut track.stalls, from..to, names.reason(blame, machine));
            }
            from = to;
        }
        let ends = log.contexts().iter().skip(1).map(|&(from, _)| from);
        for (&(from, context), to) in log.contexts().iter().zip(ends.chain([Cycle::MAX])) {
            if let Some(index) = context {
                let name = Name::new(exception_name(log.activations[index].exception));
                shown.add(&mut track.exceptions, from..to, name);
            }
        }
        timeline.cores.push(track);
    }
    let (mut ports, mut masters) = (BTreeMap::<_, Vec<_>>::new(), FxHashMap::default());
    for grant in record.grants.iter().flatten() {
        let name = || Name::new(grant.master.name(description));
        let master = masters.entry(grant.master).or_insert_with(name).clone();
        shown.add(
            ports.entry(grant.port).or_default(),
            grant.cycles.clone(),
            master,
        );
    }
    ports.retain(|_, holders| !holders.is_empty());
    timeline
        .buses
        .extend(ports.into_iter().map(|(port, holders)| BusTrack {
            name: Name::new(machine.port_name(description, port)),
            holders,
        }));
    timeline
}

/// The cycles that a timeline shows.
struct Window(Range<Cycle>);

impl Window {
    /// Adds the part of `cycles` that is shown, to the last span if it goes on with that.
    fn add<T: PartialEq>(&self, spans: &mut Vec<Span<T>>, cycles: Range<Cycle>, what: T) {
        let Range { start, end } = self.0;
        let [from, to] = [cycles.start, cycles.end].map(|it| it.clamp(start, end) - start);
        match spans.last_mut() {
            _ if from == to => {}
            Some(last) if last.to == from && last.what == what => last.to = to,
            _ => spans.push(Span { from, to, what }),
        }
    }
}
