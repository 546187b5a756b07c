//! A `vpil` that runs while the test acts on it.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::thread::sleep;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::common::{Folder, Outcome, wait_until};

/// Nothing is written to its standard input or read from its standard output.
pub struct Running<'a>(pub Child, &'a Folder);

impl<'a> Running<'a> {
    /// Its temporary files go to `tmp` in the folder.
    pub fn start(folder: &'a Folder, arguments: &[&str]) -> Self {
        fs::create_dir_all(folder.path("tmp")).unwrap();
        let mut command = folder.command(arguments);
        command.env("TMPDIR", folder.path("tmp")).process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(File::create(folder.path("stderr")).unwrap());
        Self(command.spawn().unwrap(), folder)
    }

    #[track_caller]
    pub fn wait_for(&self, phrase: &str) {
        wait_until(phrase, || self.1.read("stderr").contains(phrase));
    }

    pub fn send(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// To all of its processes, as a terminal does.
    pub fn press_ctrl_c(&self) {
        kill_process_group(Pid::from_child(&self.0), Signal::INT).unwrap();
    }

    /// Presses it until the process ends, which must be sooner than it would give up by itself.
    pub fn insist(mut self) -> Outcome {
        for _ in 0..15 {
            self.press_ctrl_c();
            sleep(Duration::from_millis(300));
            if self.0.try_wait().unwrap().is_some() {
                return self.end();
            }
        }
        panic!("a second Ctrl-C has not ended it");
    }

    /// Waits for its end, and asserts that it leaves no temporary file.
    #[track_caller]
    pub fn end(mut self) -> Outcome {
        wait_until("it has ended", || self.0.try_wait().unwrap().is_some());
        assert_eq!(fs::read_dir(self.1.path("tmp")).unwrap().count(), 0);
        Outcome {
            command: "vpil".into(),
            status: self.0.wait().unwrap().code(),
            stdout: String::new(),
            stderr: self.1.read("stderr"),
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
            _ = self.0.wait();
        }
    }
}
