//! The calls that move an instance in time: steps, and saving and restoring its state.

use std::ffi::c_int;
use std::mem::transmute;
use std::ptr::null_mut;
use std::rc::Rc;

use super::{DISCARD, Handle, INSIDE, Instance, Mode, Name, Status, Version, ask, call};

/// How a step went.
pub enum Stepped {
    /// The step is complete. An FMI 3 FMU tells its own time, which may be off the step's end.
    Complete(Option<f64>),
    /// The FMU returned early at this time, and can go on from there.
    Early(f64),
    /// FMI 3's discard: nothing has changed, and a shorter step may succeed.
    Discarded,
    /// FMI 2's discard, with the last successful time if the FMU tells it. The FMU is in the state
    /// `stepFailed`, and takes no input and no step until an earlier state is restored.
    Failed(Option<f64>),
    /// The FMU got as far as this time, and will go no further.
    Ended(f64),
}

impl Instance {
    /// Takes a step. `is_final` promises that no state from before `time` will be restored.
    pub fn step(&self, time: f64, length: f64, is_final: bool) -> Result<Stepped, String> {
        // An FMU that does not tell its time leaves this as it is.
        let (name, mut reached) = (["DoStep", ""], f64::NAN);
        let [mut event, mut ended, mut early] = [0u8; 3];
        let status = match self.version {
            Version::Two => call!(self, name, Status, self.handle => Handle, time => f64,
                length => f64, is_final.into() => c_int),
            Version::Three => call!(self, name, Status, self.handle => Handle, time => f64,
                length => f64, is_final => bool, &mut event => *mut u8, &mut ended => *mut u8,
                &mut early => *mut u8, &mut reached => *mut f64),
        }?;
        if status == DISCARD {
            self.log.drop_pending();
            return match self.version {
                Version::Two => self.ask_about_discard(time),
                // The output arguments of a discarded call are undefined (FMI 3.0, 2.2.4).
                Version::Three => Ok(Stepped::Discarded),
            };
        }
        self.check(name, status)?;
        let reached = Some(reached).filter(|it| it.is_finite());
        Ok(match (ended, early) {
            (0, 0) => Stepped::Complete(reached),
            (0, _) => Stepped::Early(reached.unwrap_or(time)),
            _ => Stepped::Ended(reached.unwrap_or(time)),
        })
    }

    fn ask_about_discard(&self, time: f64) -> Result<Stepped, String> {
        const LAST_SUCCESSFUL_TIME: c_int = 2;
        const TERMINATED: c_int = 3;
        let ended = self.status::<c_int>("GetBooleanStatus", TERMINATED)?;
        let reached = self.status::<f64>("GetRealStatus", LAST_SUCCESSFUL_TIME)?;
        let reached = reached.filter(|it| it.is_finite());
        Ok(match ended {
            None | Some(0) => Stepped::Failed(reached),
            Some(_) => Stepped::Ended(reached.unwrap_or(time)),
        })
    }

    /// Returns `None` if the FMU cannot tell. `T` must be the C type that the function writes.
    fn status<T: Default>(&self, function: &'static str, kind: c_int) -> Result<Option<T>, String> {
        let (name, mut value) = ([function, ""], T::default());
        match call!(self, name, Status, self.handle => Handle, kind => c_int, &mut value => *mut T)
        {
            Err(_) | Ok(DISCARD) => Ok(None),
            Ok(status) => self.check(name, status).map(|()| Some(value)),
        }
    }

    pub(super) fn state_function(&self, verb: &'static str) -> Name {
        match self.version {
            Version::Two => [verb, "FMUstate"],
            Version::Three => [verb, "FMUState"],
        }
    }

    /// Whether the binary has the functions for states, which some only declare.
    pub fn has_state_functions(&self) -> bool {
        (["Get", "Set"].iter()).all(|verb| self.function(self.state_function(verb)).is_ok())
    }

    pub fn save(self: &Rc<Self>) -> Result<State, String> {
        let mut handle = null_mut();
        ask!(self, self.state_function("Get"), &mut handle => *mut Handle)?;
        Ok(State {
            owner: self.clone(),
            handle,
            mode: self.mode.get(),
        })
    }

    pub fn restore(self: &Rc<Self>, state: &State) -> Result<(), String> {
        if !Rc::ptr_eq(self, &state.owner) {
            return Err("the state is another instance's".to_owned());
        }
        ask!(self, self.state_function("Set"), state.handle => Handle)?;
        self.mode.set(state.mode);
        Ok(())
    }
}

/// A state that an instance has saved.
pub struct State {
    owner: Rc<Instance>,
    handle: Handle,
    mode: Mode,
}

impl Drop for State {
    fn drop(&mut self) {
        let Self { owner, handle, .. } = self;
        _ = ask!(owner, owner.state_function("Free"), handle => *mut Handle);
    }
}
