//! The commands behind GDB's `monitor`.

use super::debuggee::{Debuggee, ResumeRequest};
use super::steps::{Goal, GoalKind};

const HELP: &str = "\
monitor reset [halt]   Start the run again, plant included, and halt at reset
monitor halt           Does nothing: the cores are halted whenever GDB has a prompt
monitor cycles         The cycles since reset
monitor step           The current step of each loop
monitor signals        The plant's inputs and outputs
monitor history        The cycles that reverse execution can reach
monitor stop-at WHERE  Halt at [LOOP:]STEP, [LOOP:]first-miss or such as 500cycles; `none` cancels it";

impl Debuggee {
    pub fn monitor(&mut self, command: &str) -> String {
        let (at, history) = (self.time_travel.at(), &self.time_travel.history);
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["reset"] | ["reset", "halt" | "init"] | ["system_reset"] => {
                self.request = Some(ResumeRequest::Restart);
                "The run starts again, halted at reset.".into()
            }
            ["halt"] => String::new(),
            ["cycles"] => at.cycle.to_string(),
            ["step"] => self.steps.describe_loops(at),
            ["signals"] => self.steps.describe_signals(at),
            ["history"] => {
                let [first, last] = [history.start().cycle, history.end().cycle];
                format!("cycles {first} to {last}; this is cycle {}", at.cycle)
            }
            ["stop-at", "none"] => {
                self.goal = None;
                String::new()
            }
            ["stop-at", text] => self.set_goal(text).unwrap_or_else(|cause| cause),
            [] | ["help"] => HELP.into(),
            _ => format!("Unknown command. These are known:\n{HELP}"),
        }
    }

    fn set_goal(&mut self, text: &str) -> Result<String, String> {
        let goal = Goal::parse(text, &self.steps.loops)?;
        if goal.kind == GoalKind::WorstStep {
            return Err("only the option --stop-at can find the worst step".into());
        }
        if self.steps.has_passed(goal) {
            return Err("that step has been released already; `monitor reset` starts again".into());
        }
        self.goal = Some(goal);
        Ok(String::new())
    }
}
