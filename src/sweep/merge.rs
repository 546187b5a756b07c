//! Joins the journals of a sweep's shards.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use vpil_base::error::{Error, Result};

use super::journal::{Journal, Shard};
use super::plan::Plan;

/// How many missing shards a message names.
const NAMED: usize = 8;

/// The journal of the whole sweep, and an error for each shard that has not run to its end.
///
/// Shards that are missing, given twice or of another sweep are refused.
pub(super) fn merge(paths: &[PathBuf]) -> Result<(Plan, Journal, Vec<Error>)> {
    let (first_path, mut header) = (&paths[0], Journal::read(&paths[0])?.header);
    if header.request.lowest_clock {
        return Err(Error::in_file(
            first_path,
            "is the journal of a search, which has no shards",
        ));
    }
    let count = std::mem::replace(&mut header.shard, Shard::WHOLE).count;
    let plan = Plan::new(header.request.clone())?;
    let mut whole = Journal::temporary(header)?;
    let mut seen = BTreeMap::<u64, &Path>::new();
    let mut unfinished = Vec::new();
    for path in paths {
        let part = Journal::read(path)?;
        let shard = part.header.shard;
        let other_split =
            (shard.count != count).then(|| format!("it is shard {shard}, not one of {count}"));
        if let Some(difference) = whole.header.difference(&part.header).or(other_split) {
            let cause = format!(
                "is not of the same sweep as {}: {difference}",
                first_path.display()
            );
            return Err(Error::in_file(path, cause));
        }
        if let Some(twin) = seen.insert(shard.number, path) {
            let cause = format!(
                "shard {shard} is given twice: {} is the same",
                twin.display()
            );
            return Err(Error::in_file(path, cause));
        }
        for (run, again) in part.runs() {
            whole.record(run, again, &part.result(run)?)?;
        }
        let (done, wanted) = (part.runs().len(), shard.runs(&plan).count());
        if done < wanted {
            let cause = format!("shard {shard} is unfinished: it has {done} of its {wanted} runs");
            unfinished
                .push(Error::in_file(path, cause).with_help("repeat its command to resume it"));
        }
    }
    let missing: Vec<_> = (1..=count)
        .filter(|number| !seen.contains_key(number))
        .collect();
    if !missing.is_empty() {
        let names: Vec<_> = missing
            .iter()
            .take(NAMED)
            .map(|it| format!("{it}/{count}"))
            .collect();
        let more = if missing.len() > NAMED { ", ..." } else { "" };
        let cause = format!("--merge: shards are missing: {}{more}", names.join(", "));
        return Err(Error::bad_input(cause));
    }
    Ok((plan, whole, unfinished))
}
