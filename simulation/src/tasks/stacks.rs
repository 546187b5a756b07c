//! Finds how deep each task's stack has been.
//!
//! The machine records the depth of every stack pointer. A kernel that switches in a handler also
//! saves registers beneath the pointer without moving it, so those are noted at each switch.

use std::ops::Range;

use vpil_firmware::rtos::{Memory, StackArea, Switching, Task};
use vpil_platform::{Machine, StackUse};

use super::TaskMonitor;

/// A task's stack, and its deepest use.
pub(crate) struct TaskStack {
    pub name: String,
    pub addresses: Range<u32>,
    pub deepest: StackUse,
}

impl TaskMonitor {
    /// Notes the context that the kernel has last saved for the task of this account.
    pub(super) fn note_saved_context(&mut self, memory: Memory, index: usize) {
        let (scheduler, account) = (&self.kernel.scheduler, &mut self.accounts[index]);
        if matches!(self.switching, Switching::InException { .. })
            && let Some(lowest) = scheduler.saved_stack_pointer(memory, account.task)
            && account.deepest_context.is_none_or(|it| lowest < it.lowest)
            && let Some(context) = scheduler.context(memory, account.task)
        {
            let (top, pc, cycle) = (context.stack_pointer(), context.pc(), memory.machine.now());
            account.deepest_context = Some(StackUse {
                top,
                lowest,
                pc,
                cycle,
            });
        }
    }

    /// The stacks of all tasks that have used theirs, for the check of overflows.
    pub fn stacks(&self, machine: &Machine) -> Vec<TaskStack> {
        let settled = self.settled(machine);
        settled
            .measure_stacks(machine)
            .into_iter()
            .flatten()
            .collect()
    }

    /// The stack of each account, where it is known.
    pub(super) fn measure_stacks(&self, machine: &Machine) -> Vec<Option<TaskStack>> {
        let used = Vec::from_iter(
            self.cores
                .keys()
                .flat_map(|&core| machine.usage(core).stacks),
        );
        let living = self.kernel.scheduler.tasks(self.memory(machine));
        let areas = self.accounts.iter().map(|account| {
            // Where the kernel keeps no top, the first stack above the limit is the task's own.
            let StackArea { limit, top } = account.stack?;
            let tops = used
                .iter()
                .map(|it| it.top)
                .filter(|&it| it > limit && account.has_run);
            Some(limit..top.or_else(|| tops.min()).filter(|&it| it > limit)?)
        });
        let areas = Vec::from_iter(areas);
        let measure = |index: usize| {
            let (account, addresses) = (
                &self.accounts[index],
                self.own_area(index, &areas, &living)?,
            );
            let own = used
                .iter()
                .filter(|it| addresses.contains(&it.top.wrapping_sub(1)));
            Some(TaskStack {
                name: account.name().to_string(),
                deepest: *own
                    .chain(&account.deepest_context)
                    .min_by_key(|it| it.lowest)?,
                addresses,
            })
        };
        (0..areas.len()).map(measure).collect()
    }

    /// An account's area, without the stacks of other tasks that share one array with it. It is `None`
    /// if a deleted task has had some of that memory, since their depths cannot be told apart.
    fn own_area(
        &self,
        index: usize,
        areas: &[Option<Range<u32>>],
        living: &[Task],
    ) -> Option<Range<u32>> {
        let mut own = areas[index].clone()?;
        for (other, area) in areas
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, it.as_ref()?)))
        {
            if areas[index].as_ref() == Some(area) || area.end <= own.start || own.end <= area.start
            {
                continue;
            }
            if !(self.is_living(index, living) && self.is_living(other, living)) {
                return None;
            }
            if area.start > own.start {
                own.end = area.start;
            }
        }
        Some(own)
    }
}
