//! The workers. Each starts one run after another; only the main thread writes the journal.

use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam::channel;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use vpil_base::cancel;
use vpil_base::error::{Error, Result};

use super::check::Inputs;
use super::journal::Journal;
use super::plan::Plan;
use super::process::Launcher;

pub(crate) struct Pool<'a> {
    pub plan: &'a Plan,
    pub launcher: &'a Launcher,
    pub inputs: &'a mut Inputs,
    pub workers: usize,
}

impl Pool<'_> {
    /// Makes those of `runs` that `journal` lacks. After an error it holds all that had ended.
    pub fn run(&mut self, runs: impl Iterator<Item = u64>, journal: &mut Journal) -> Result<()> {
        let (queue, waiting) = channel::unbounded();
        for run in runs.filter(|&run| !journal.has_settled(run)) {
            queue.send(run).expect("the receiver is here");
        }
        drop(queue);
        let style =
            ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} runs, {eta} left");
        let bar = ProgressBar::new(waiting.len() as u64)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);

        let (plan, launcher, failed) = (self.plan, self.launcher, AtomicBool::new(false));
        let must_stop = || failed.load(Ordering::Relaxed) || cancel::check().is_err();
        let (sender, results) = channel::bounded(self.workers);
        std::thread::scope(|scope| {
            for _ in 0..self.workers.min(waiting.len()) {
                let (sender, waiting, must_stop) = (sender.clone(), &waiting, &must_stop);
                let started = std::thread::Builder::new().spawn_scoped(scope, move || {
                    for run in waiting.iter().take_while(|_| !must_stop()) {
                        let ended =
                            launcher.run(&plan.request.arguments(&plan.point(run)), must_stop);
                        let was_stopped = ended.as_ref().is_ok_and(|it| it.again) && must_stop();
                        if was_stopped || sender.send((run, ended)).is_err() {
                            break;
                        }
                    }
                });
                if let Err(error) = started {
                    failed.store(true, Ordering::Relaxed);
                    let cause = format!("cannot start {} workers: {error}", self.workers);
                    return Err(Error::bad_input(cause).with_help("lower `--jobs`"));
                }
            }
            drop(sender);
            let recorded = results.into_iter().try_for_each(|(run, ended)| {
                self.inputs.verify()?;
                let ended = ended?;
                bar.inc(1);
                journal.record(run, ended.again, &ended.text)
            });
            failed.store(recorded.is_err(), Ordering::Relaxed);
            recorded
        })?;
        cancel::check()
    }
}
