//! Puts the tasks' figures into a result.

use std::cmp::Reverse;

use vpil_base::words::share;
use vpil_firmware::rtos::{Memory, Switching, Task};
use vpil_platform::Machine;
use vpil_results::anatomy::Name;
use vpil_results::{
    CoreReport, InversionReport, Report, RtosReport, TaskReport, TaskSwitch, TaskSwitches,
};

use super::{MAX_SWITCHES, TaskAccount, TaskMonitor};

impl TaskMonitor {
    /// The memory as the kernel's first core sees it.
    pub(super) fn memory<'a>(&self, machine: &'a Machine) -> Memory<'a> {
        let core = self.kernel.cores(machine.cores()).start;
        Memory { machine, core }
    }

    /// Whether the task of an account is among the `living`, and not a successor at its address.
    pub(super) fn is_living(&self, index: usize, living: &[Task]) -> bool {
        let task = self.accounts[index].task;
        living.contains(&task) && self.latest[&task] == index
    }

    /// A copy whose accounts are complete up to now, and cover the tasks that have never run.
    pub(super) fn settled(&self, machine: &Machine) -> Self {
        let (mut settled, scheduler) = (self.clone(), &self.kernel.scheduler);
        for &core in self.cores.keys() {
            let memory = Memory { machine, core };
            if let (Switching::InFunction(_), Some(task)) =
                (self.switching, scheduler.current(memory))
            {
                settled.adopt(memory, task);
            }
            settled.charge(machine, core);
        }
        let memory = self.memory(machine);
        for task in scheduler.tasks(memory) {
            let index = settled.account_of(memory, task);
            settled.accounts[index].name = scheduler.task_name(memory, task);
            settled.note_saved_context(memory, index);
        }
        for inversion in self.inversions.open() {
            settled
                .waits
                .entry(inversion)
                .or_default()
                .end(machine.now());
        }
        settled
    }

    pub fn leave_out_idle_time(&self, cores: &mut [CoreReport], machine: &Machine) {
        let settled = self.settled(machine);
        for (&core, owner) in &settled.cores {
            cores[core].load = share(
                owner.awake - owner.idle_cycles,
                machine.now() - settled.since,
            );
        }
    }

    pub fn add_to(&self, report: &mut Report, machine: &Machine) {
        if self.points.is_empty() {
            return;
        }
        let settled = self.settled(machine);
        if settled.accounts.is_empty() {
            return;
        }
        report.rtos = self.is_reported.then(|| settled.report(machine));
        let names = Vec::from_iter(settled.accounts.iter().map(TaskAccount::name));
        let switches = settled
            .switches
            .iter()
            .map(|&(cycle, core, account)| TaskSwitch {
                cycle,
                core,
                task: account.map(|it| names[it].clone()),
            });
        report.task_switches = TaskSwitches {
            switches: switches.collect(),
            cut_at: settled.switches.get(MAX_SWITCHES - 1).map(|it| it.0),
        };
    }

    fn report(&self, machine: &Machine) -> RtosReport {
        let (kernel, memory) = (&self.kernel, self.memory(machine));
        let (living, cycles) = (kernel.scheduler.tasks(memory), machine.now() - self.since);
        let names = Vec::from_iter(self.accounts.iter().map(TaskAccount::name));
        let stacks = self.measure_stacks(machine);
        let describe = |(index, account): (usize, &TaskAccount)| {
            let (task, stack) = (account.task, stacks[index].as_ref());
            TaskReport {
                name: names[index].clone(),
                address: task.0,
                priority: account.priority,
                idle: account.is_idle,
                cycles: account.cycles,
                load: share(account.cycles, cycles),
                runs: account.runs,
                stack_bytes: stack.map(|it| it.addresses.len() as u32),
                stack_free_bytes: stack
                    .map(|it| i64::from(it.deepest.lowest) - i64::from(it.addresses.start)),
                state: match self.is_living(index, &living) {
                    true => self.describe_state(machine, task),
                    false => "has ended".into(),
                },
            }
        };
        let mut tasks = Vec::from_iter(self.accounts.iter().enumerate().map(describe));
        tasks.sort_by_key(|it| Reverse(it.cycles));

        let name_of = |task: Task| match self.latest.get(&task) {
            Some(&index) => names[index].clone(),
            None => Name::new(kernel.task_name(memory, task)),
        };
        let inversions = self.waits.iter().map(|(inversion, wait)| InversionReport {
            task: name_of(inversion.waiter),
            mutex: Name::new(kernel.object_name(memory, inversion.mutex)),
            holder: name_of(inversion.holder),
            count: wait.count,
            cycle: wait.longest.1,
            longest_cycles: wait.longest.0,
            prolonged_by: wait
                .prolonged_by
                .iter()
                .map(|&it| names[it].clone())
                .collect(),
        });
        let mut inversions = Vec::from_iter(inversions);
        inversions.sort_by_key(|it| Reverse(it.longest_cycles));

        RtosReport {
            kernel: kernel.scheduler.name(),
            tasks,
            handler_load: (kernel.scheduler.is_preemptive())
                .then(|| share(self.handler_cycles, cycles)),
            inversions,
        }
    }
}

impl TaskAccount {
    pub(super) fn name(&self) -> Name {
        Name::new(
            self.name
                .clone()
                .unwrap_or_else(|| format!("{:#010x}", self.task.0)),
        )
    }
}
