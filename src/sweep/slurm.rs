//! A sweep as a Slurm job array: a task for each shard, and their journals in a shared folder.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use vpil_base::cancel;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::input::describe_io;
use vpil_base::output::{OutputFile, write_failure};
use vpil_base::shell::{shell_path, shell_words};
use vpil_base::words::count;

use super::journal::{Header, Journal, Shard};
use super::merge::merge;
use super::plan::Plan;
use super::process::Launcher;

pub(crate) struct JobArray<'a> {
    pub plan: &'a Plan,
    pub launcher: &'a Launcher,
    pub folder: &'a Path,
    pub tasks: u64,
    /// The workers of each task. By default a task has one for each processor that Slurm gives it.
    pub workers: Option<usize>,
    pub sbatch_options: &'a [String],
}

impl JobArray<'_> {
    /// Submits the shards that are unfinished, and waits for them. Gives the merged journal, and
    /// the reason if it still lacks runs.
    pub fn run(&self, header: &Header) -> Result<(Journal, Option<Error>)> {
        fs::create_dir_all(self.folder).map_err(|error| write_failure(self.folder, error))?;
        let count = self.tasks.min(self.plan.runs);
        let name = |number| {
            self.folder
                .join(format!("shard-{number}-of-{count}.journal"))
        };
        let paths: Vec<PathBuf> = (1..=count).map(name).collect();
        let mut unfinished = Vec::new();
        for (number, path) in (1..).zip(&paths) {
            let mut header = header.clone();
            header.shard = Shard { number, count };
            let journal = Journal::resume(path, header, |difference| {
                let error = Error::in_file(path, format!("belongs to another sweep: {difference}"));
                Err(error.with_help("empty the folder, or name another"))
            })?;
            if !journal
                .header
                .shard
                .runs(self.plan)
                .all(|run| journal.has_settled(run))
            {
                unfinished.push(number);
            }
        }
        if !unfinished.is_empty() {
            self.write_script(count)?;
            self.submit(&unfinished)?;
        }
        let (_, journal, unfinished) = merge(&paths)?;
        let lack = unfinished.first().map(|first| {
            let cause = format!("{} of {count} tasks have not finished", unfinished.len());
            let logs = self.folder.join("shard-N.log");
            let help = format!("see {}; the same command submits the rest", logs.display());
            Error::new(FailureKind::Limit, cause)
                .with_note(first)
                .with_help(help)
        });
        Ok((journal, cancel::check().err().or(lack)))
    }

    fn write_script(&self, count: u64) -> Result<()> {
        let (request, launcher) = (&self.plan.request, self.launcher);
        let mut words = vec![launcher.program.display().to_string(), "sweep".into()];
        words.extend(request.arguments(&Vec::new()));
        words.extend(request.vary.iter().map(|it| format!("--vary={it}")));
        words.extend(request.random.iter().map(|it| format!("--random={it}")));
        words.extend(request.hunt.as_ref().map(|_| "--hunt".into()));
        if request.hunt.is_some() || !request.random.is_empty() {
            words.push(format!("--samples={}", request.samples));
            words.push(format!("--seed={}", request.seed));
        }
        words.extend(launcher.options.iter().cloned());
        words.extend(
            launcher
                .timeout
                .map(|it| format!("--timeout={}", it.as_secs_f64())),
        );

        let here = std::env::current_dir().map_err(|error| write_failure(Path::new("."), error))?;
        let workers = self
            .workers
            .map_or("\"${SLURM_CPUS_PER_TASK:-1}\"".into(), |it| it.to_string());
        let script = format!(
            "#!/usr/bin/env bash\n\
             # One shard of a sweep, written by vpil.\n\
             cd {} || exit 2\n\
             exec {} \\\n    --jobs={workers} --shard=\"$SLURM_ARRAY_TASK_ID/{count}\" \
             --journal={}/\"shard-$SLURM_ARRAY_TASK_ID-of-{count}.journal\"\n",
            shell_path(&here),
            shell_words(&words),
            shell_path(self.folder),
        );
        let mut file = OutputFile::prepare(&self.folder.join("job.sh"), &[])?;
        file.write_all(script.as_bytes())
            .map_err(|error| file.failure(error))?;
        file.commit()
    }

    /// Returns when every task has ended, or has been cancelled after an interruption.
    fn submit(&self, shards: &[u64]) -> Result<()> {
        let spans = shards.chunk_by(|a, b| a + 1 == *b);
        let spans: Vec<_> = spans
            .map(|it| format!("{}-{}", it[0], it[it.len() - 1]))
            .collect();
        let failed = |error: io::Error| {
            Error::bad_input(format_args!(
                "--slurm: cannot run sbatch: {}",
                describe_io(&error)
            ))
        };
        let mut sbatch = Command::new("sbatch")
            .args(["--job-name=vpil", "--output=shard-%a.log"])
            .args(self.sbatch_options)
            .args([
                "--parsable",
                "--wait",
                &format!("--array={}", spans.join(",")),
                "job.sh",
            ])
            .current_dir(self.folder)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(failed)?;
        let (mut answer, mut line) = (
            BufReader::new(sbatch.stdout.take().expect("it is piped")),
            String::new(),
        );
        answer.read_line(&mut line).map_err(failed)?;
        // The job's number may be followed by `;` and its cluster.
        let (job, cluster) = line.trim().split_once(';').unwrap_or((line.trim(), ""));
        if job.parse::<u64>().is_err() {
            let status = sbatch.wait().map_err(failed)?;
            cancel::check()?;
            return Err(Error::bad_input(format_args!(
                "--slurm: sbatch has submitted no job ({status})"
            )));
        }
        let tasks = count(shards.len() as u64, "task");
        _ = writeln!(
            io::stderr(),
            "Waiting for Slurm's job {job}, which has {tasks}."
        );
        // Its status is that of the worst task, and the journals say more than that.
        while sbatch.try_wait().map_err(failed)?.is_none() && cancel::check().is_ok() {
            std::thread::sleep(cancel::POLL_PERIOD);
        }
        if cancel::check().is_err() {
            let cluster = (!cluster.is_empty()).then(|| format!("--clusters={cluster}"));
            let cancelled = Command::new("scancel").args(cluster).arg(job).status();
            if !cancelled.is_ok_and(|status| status.success()) {
                _ = writeln!(
                    io::stderr(),
                    "note: job {job} could not be cancelled, and may go on"
                );
            }
            _ = sbatch.kill().and_then(|()| sbatch.wait());
        }
        Ok(())
    }
}
