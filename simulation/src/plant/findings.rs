//! What the checks find on the plant's side of a run.

use vpil_base::words::time;
use vpil_plant::PlantFinding;
use vpil_results::Finding;
use vpil_scenario::signals::Experiment;
use vpil_scenario::time::has_come;

/// A finding whose `seconds` are plant time, and whose `cycle` has yet to be found from them.
pub(super) fn of_model(found: PlantFinding) -> Finding {
    let finding = Finding::new(found.check, 0, found.message).times(found.count);
    Finding {
        seconds: found.time,
        ..finding.mild_if(!found.breaks_limit)
    }
}

/// The stimuli, changes and writes that lie beyond the `end` of a run.
pub(super) fn unreached(experiment: &Experiment, end: f64) -> impl Iterator<Item = Finding> {
    let stimuli = (experiment.stimuli.iter())
        .filter_map(|it| Some(("the stimulus on", &it.signal, it.wave.first_change()?)));
    let changes = (experiment.changes.iter())
        .map(|it| ("the change of", &it.keys.parameter, it.keys.at.seconds()));
    let writes = (experiment.schedule.writes.iter())
        .map(|it| ("the write to", &it.keys.signal, it.keys.at.seconds()));
    let mut beyond: Vec<(&str, &String, f64, u64)> = Vec::new();
    for (kind, name, at) in stimuli
        .chain(changes)
        .chain(writes)
        .filter(|it| !has_come(it.2, end))
    {
        match beyond.iter_mut().find(|it| (it.0, it.1) == (kind, name)) {
            Some((.., count)) => *count += 1,
            None => beyond.push((kind, name, at, 1)),
        }
    }
    beyond.into_iter().map(move |(kind, name, at, count)| {
        let message = format!(
            "the run ended at {} of plant time, before {kind} `{name}` at {}",
            time(end),
            time(at)
        );
        Finding::new("unused-input", 0, message).times(count)
    })
}

pub(super) fn at_rest() -> Finding {
    let message = "the plant never moved: each of its outputs kept its first value";
    Finding::new("unused-input", 0, message.into())
}
