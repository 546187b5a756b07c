//! Holds the cores' figures against a scenario's `[limits]`.

use vpil_base::error::Result;
use vpil_base::words::{count, percent};
use vpil_platform::Machine;
use vpil_results::{Finding, Report, exception_name};
use vpil_scenario::signals::Amount;
use vpil_scenario::time::Span;
use vpil_scenario::{Interrupt, Limits, Scenario};

use crate::loops::exception_of;

#[derive(Clone)]
pub(crate) struct Gates {
    /// Each exception that has a limit on its latency.
    latencies: Vec<(u16, Span)>,
}

impl Gates {
    pub fn new(scenario: &Scenario, machine: &Machine) -> Result<Self> {
        let find = |(name, &limit): (&String, &Span)| {
            let found = exception_of(&Interrupt::parse(name), machine, 0, scenario);
            let key = ["limits", "latency", name];
            let exception =
                found.map_err(|cause| scenario.experiment.document.error_at(&key, cause))?;
            Ok((exception, limit))
        };
        let latencies = scenario.limits.latency.iter().map(find);
        Ok(Self {
            latencies: latencies.collect::<Result<_>>()?,
        })
    }

    /// A limit that nothing was measured for is a finding too, since it would check nothing.
    pub fn findings(&self, limits: &Limits, report: &Report) -> Vec<Finding> {
        let (mut findings, start) = (Vec::new(), report.startup_cycles);
        for (index, core) in report.cores.iter().enumerate() {
            if let Some(Amount::Percent(limit)) = limits.load
                && core.load * 100.0 > limit
            {
                let load = percent(core.load);
                let message =
                    format!("core {index} has a load of {load}, and `limits.load` is {limit} %");
                findings.push(Finding::new("load", start, message));
            }
        }
        if let Some(limit) = limits.stack_margin {
            findings.extend(stack_margins(limit, report));
        }
        for &(exception, limit) in &self.latencies {
            let name = exception_name(exception);
            let limit = limit.at(report.clock_hz).map_or(0, |it| it.whole_cycles());
            let interrupts = report.cores.iter().flat_map(|core| &core.interrupts);
            let taken = interrupts.filter(|it| it.exception == exception);
            match taken.max_by_key(|it| it.latency_cycles.max) {
                Some(slowest) if slowest.latency_cycles.max > limit => {
                    let wait = count(slowest.latency_cycles.max, "cycle");
                    let message =
                        format!("{name} waited {wait} for its handler, and its limit is {limit}");
                    findings.push(Finding::new("latency", slowest.longest_since, message));
                }
                Some(_) => {}
                None => {
                    let message =
                        format!("{name} has a limit on its latency, and its handler never began");
                    findings.push(Finding::new("latency", start, message));
                }
            }
        }
        findings
    }
}

fn stack_margins(limit: Amount, report: &Report) -> Vec<Finding> {
    if report.stacks.is_empty() {
        let message = "`limits.stack_margin` cannot be judged: the image shows no stack's area";
        return vec![Finding::new("stack-margin", 0, message.into())];
    }
    let findings = report.stacks.iter().filter_map(|stack| {
        let least = match limit {
            Amount::Absolute(bytes) => bytes,
            Amount::Percent(percent) => f64::from(stack.size) * percent / 100.0,
        };
        let (name, used, size, least) = (&stack.name, stack.used, stack.size, least.ceil());
        let message =
            format!("the stack `{name}` used {used} of {size} bytes, and must keep {least} free");
        let finding = Finding::new("stack-margin", stack.cycle, message).at(stack.address);
        ((stack.margin() as f64) < least).then_some(finding)
    });
    findings.collect()
}
