//! Calls into an FMU's binary: the only `unsafe` code of the plants.
//!
//! Loading a binary runs code that nothing can check, so all of this trusts the FMU to be what its
//! description says: that each function has the standard's signature, keeps within the lengths it
//! is given, and returns. Our side of the bargain:
//!
//! - Function pointers and the handle are used only through an [`Instance`], which keeps the
//!   library loaded, and is neither `Send` nor `Sync`.
//! - Every buffer is passed with its true length and its kind's C type, and outlives the call.
//! - The callbacks and the strings of instantiation outlive the handle: some FMUs keep pointers.
//! - A saved state keeps its instance alive, and is given back only to that one.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::error::Error;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io::Write;
use std::mem::transmute;
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::sync::Once;

use libloading::Library;

use super::archive::Unpacked;
use super::description::{Description, Version};
use super::log;
use super::variable::{Kind, Variable};

type Handle = *mut c_void;
type Text = *const c_char;
type Status = c_int;

const WARNING: Status = 1;
const DISCARD: Status = 2;

unsafe extern "C" {
    fn vpil_fmi2_log(_: Handle, name: Text, _: Status, category: Text, format: Text, ...);
    fn calloc(count: usize, size: usize) -> Handle;
    fn free(memory: Handle);
    safe fn atexit(handler: extern "C" fn()) -> c_int;
    safe fn _exit(status: c_int) -> !;
}

/// FMI 3's logger, which `logger.c` also calls.
#[unsafe(no_mangle)]
unsafe extern "C" fn vpil_fmi_log(_: Handle, status: Status, _category: Text, message: Text) {
    if !message.is_null() {
        // SAFETY: both versions pass a string that ends in a zero.
        let message = unsafe { CStr::from_ptr(message) };
        log::record(status != 0, &message.to_string_lossy());
    }
}

thread_local! {
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

pub static EXIT_WATCH: Once = Once::new();

/// An FMU that calls `exit(0)` must not pass for a run that went well.
extern "C" fn on_exit() {
    if INSIDE.get() {
        _ = std::io::stderr().write_all(b"error: an FMU has ended the process\n");
        _exit(3)
    }
}

/// `fmi2CallbackFunctions`.
#[repr(C)]
struct Callbacks {
    logger: unsafe extern "C" fn(Handle, Text, Status, Text, Text, ...),
    allocate: unsafe extern "C" fn(usize, usize) -> Handle,
    free: unsafe extern "C" fn(Handle),
    step_finished: Handle,
    environment: Handle,
}

/// Calls the function `fmi2NAME` or `fmi3NAME` with arguments of the given C types.
macro_rules! call {
    ($instance:expr, $name:expr, $result:ty $(, $argument:expr => $type:ty)*) => {
        $instance.function($name).map(|address| {
            INSIDE.set(true);
            // SAFETY: each use spells out the standard's signature, and keeps the rules above.
            let result = unsafe {
                let function: unsafe extern "C" fn($($type),*) -> $result = transmute(address);
                function($($argument),*)
            };
            INSIDE.set(false);
            result
        })
    };
}

/// The same for a function that takes the handle first, and whose status must be good.
macro_rules! ask {
    ($instance:expr, $name:expr $(, $argument:expr => $type:ty)*) => {
        call!($instance, $name, Status, $instance.handle => Handle $(, $argument => $type)*)
            .and_then(|status| $instance.check($name, status))
    };
}

/// Evaluates `$body` with `$T` as the C type of a numeric kind.
macro_rules! with_type {
    ($kind:expr, $version:expr, $T:ident => $body:expr) => {
        with_type!(($kind, $version), $T, $body; (Kind::Float32, _) => f32, (Kind::Int8, _) => i8,
            (Kind::UInt8, _) | (Kind::Boolean, Version::Three) => u8, (Kind::Int16, _) => i16,
            (Kind::UInt16, _) => u16, (Kind::Int32, _) | (Kind::Boolean, Version::Two) => i32,
            (Kind::UInt32, _) => u32, (Kind::Int64, _) => i64, (Kind::UInt64, _) => u64,
            (Kind::Float64, _) => f64)
    };
    ($value:expr, $T:ident, $body:expr; $($pattern:pat => $type:ty),*) => {
        match $value {
            $($pattern => { type $T = $type; $body })*
            (Kind::String | Kind::Opaque, _) => Err("the variable is not a number".to_owned()),
        }
    };
}

/// A function's name without its prefix, in two parts such as `Get` and `Real`.
type Name = [&'static str; 2];

/// How a step went.
pub enum Stepped {
    Whole,
    /// It got as far as this time.
    Until(f64),
    /// Nothing has changed, and a shorter step may do.
    Refused,
    /// It got as far as this time, and will go no further.
    Ended(f64),
}

/// One instance of an FMU, with its own copy of the binary.
pub struct Instance {
    version: Version,
    handle: Handle,
    functions: std::cell::RefCell<Vec<(Name, Handle)>>,
    running: Cell<bool>,
    /// After a fatal status, the standard allows no call at all.
    dead: Cell<bool>,
    callbacks: Box<Callbacks>,
    strings: [CString; 3],
    // Dropped in this order.
    library: Library,
    _files: Unpacked,
}

impl Instance {
    pub fn new(files: Unpacked, about: &Description, verbose: bool) -> Result<Self, String> {
        EXIT_WATCH.call_once(|| _ = atexit(on_exit));
        // SAFETY: whoever names an FMU trusts its code, initialisers included.
        let library = unsafe { Library::new(files.binary(&about.identifier)?.as_os_str()) };
        let library = library.map_err(|error| {
            let cause = error.source().unwrap_or(&error).to_string();
            let folder = files.resources().replace("/resources/", "/");
            format!(
                "has a binary that cannot be loaded: {}",
                cause.replace(&folder, "")
            )
        })?;
        let resources = match about.version {
            Version::Two => format!("file://{}", files.resources().trim_end_matches('/')),
            Version::Three => files.resources(),
        };
        let mut instance = Self {
            version: about.version,
            handle: null_mut(),
            functions: Default::default(),
            running: Cell::new(false),
            dead: Cell::new(false),
            callbacks: Box::new(Callbacks {
                logger: vpil_fmi2_log,
                allocate: calloc,
                free,
                step_finished: null_mut(),
                environment: null_mut(),
            }),
            strings: [
                c_text(&about.identifier)?,
                c_text(&about.token)?,
                c_text(&resources)?,
            ],
            library,
            _files: files,
        };
        let [name, token, resources] = instance.strings.each_ref().map(|text| text.as_ptr());
        const CO_SIMULATION: c_int = 1;
        let handle = match about.version {
            Version::Two => call!(instance, ["Instantiate", ""], Handle, name => Text,
                CO_SIMULATION => c_int, token => Text, resources => Text,
                &*instance.callbacks => *const Callbacks, 0 => c_int, verbose.into() => c_int),
            // It is not visible, and has no event mode, early return or intermediate update.
            Version::Three => {
                call!(instance, ["InstantiateCoSimulation", ""], Handle, name => Text,
                token => Text, resources => Text, false => bool, verbose => bool, false => bool,
                false => bool, null() => *const u32, 0 => usize, null_mut() => Handle,
                vpil_fmi_log => unsafe extern "C" fn(Handle, Status, Text, Text),
                null_mut() => Handle)
            }
        };
        instance.handle = handle.map_err(|cause| format!("cannot be used: {cause}"))?;
        match instance.handle.is_null() {
            true => Err(log::explain("refuses to be instantiated")),
            false => Ok(instance),
        }
    }

    fn spell(&self, [first, second]: Name) -> String {
        let digit = if self.version == Version::Two { 2 } else { 3 };
        format!("fmi{digit}{first}{second}")
    }

    /// Looked up at first use: exporters leave out functions that their FMU has no use for.
    fn function(&self, name: Name) -> Result<Handle, String> {
        let mut known = self.functions.borrow_mut();
        if let Some(&(_, address)) = known.iter().find(|(other, _)| *other == name) {
            return Ok(address);
        }
        let symbol = self.spell(name);
        // SAFETY: only the address is taken.
        let found = unsafe { self.library.get::<Handle>(symbol.as_str()) };
        let address = found.ok().map(|it| *it).filter(|it| !it.is_null());
        let address = address.ok_or_else(|| format!("its binary lacks {symbol}"))?;
        known.push((name, address));
        Ok(address)
    }

    fn check(&self, name: Name, status: Status) -> Result<(), String> {
        let outcome = match status {
            0..=WARNING => return Ok(()),
            DISCARD => "was discarded",
            3 => "gave an error",
            _ => "gave a fatal error",
        };
        self.running.set(false);
        self.dead.set(!(0..=3).contains(&status));
        Err(log::explain(&format!("{} {outcome}", self.spell(name))))
    }

    /// Turns on these categories of messages.
    pub fn log(&self, categories: &[String]) -> Result<(), String> {
        let names: Vec<_> = (categories.iter().map(|it| c_text(it))).collect::<Result<_, _>>()?;
        let names: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
        let (name, count, names) = (["SetDebugLogging", ""], names.len(), names.as_ptr());
        match self.version {
            Version::Two => ask!(self, name, 1 => c_int, count => usize, names => *const Text),
            Version::Three => ask!(self, name, true => bool, count => usize, names => *const Text),
        }
    }

    /// Enters or leaves FMI 3's configuration mode.
    pub fn configure(&self, enter: bool) -> Result<(), String> {
        ask!(
            self,
            [if enter { "Enter" } else { "Exit" }, "ConfigurationMode"]
        )
    }

    /// For an experiment from time zero with no stop time.
    pub fn enter_initialisation(&self, tolerance: Option<f64>) -> Result<(), String> {
        let (defined, tolerance) = (tolerance.is_some(), tolerance.unwrap_or_default());
        let name = ["Enter", "InitializationMode"];
        if self.version == Version::Three {
            return ask!(self, name, defined => bool, tolerance => f64, 0.0 => f64, false => bool,
                0.0 => f64);
        }
        ask!(self, ["SetupExperiment", ""], defined.into() => c_int, tolerance => f64, 0.0 => f64,
            0 => c_int, 0.0 => f64)?;
        ask!(self, name)
    }

    pub fn exit_initialisation(&self) -> Result<(), String> {
        self.running.set(true);
        ask!(self, ["Exit", "InitializationMode"])
    }

    /// `T` must be the C type of the variable's kind.
    fn transfer<T>(
        &self,
        verb: &'static str,
        of: &Variable,
        values: &mut [T],
    ) -> Result<(), String> {
        assert_eq!(values.len(), of.elements());
        let (name, count) = ([verb, of.kind.suffix(self.version)], values.len());
        let (reference, values) = (&raw const of.reference, values.as_mut_ptr());
        match self.version {
            _ if count == 0 => Ok(()),
            Version::Two => ask!(self, name, reference => *const u32, 1 => usize, values => *mut T),
            Version::Three => ask!(self, name, reference => *const u32, 1 => usize,
                values => *mut T, count => usize),
        }
    }

    #[allow(clippy::unnecessary_cast, reason = "`T` is `f64` in one arm")]
    pub fn get(&self, variable: &Variable, values: &mut [f64]) -> Result<(), String> {
        with_type!(variable.kind, self.version, T => {
            let mut native = vec![T::default(); values.len()];
            self.transfer("Get", variable, &mut native)?;
            values.iter_mut().zip(native).for_each(|(value, it)| *value = it as f64);
            Ok(())
        })
    }

    /// Each value must be one that the variable's kind has.
    #[allow(clippy::unnecessary_cast, reason = "`T` is `f64` in one arm")]
    pub fn set(&self, variable: &Variable, values: &[f64]) -> Result<(), String> {
        with_type!(variable.kind, self.version, T => {
            let mut native: Vec<_> = values.iter().map(|&value| value as T).collect();
            self.transfer("Set", variable, &mut native)
        })
    }

    pub fn set_texts(&self, variable: &Variable, texts: &[&str]) -> Result<(), String> {
        assert_eq!(variable.kind, Kind::String);
        let texts: Vec<_> = (texts.iter().copied().map(c_text)).collect::<Result<_, _>>()?;
        let mut pointers: Vec<_> = texts.iter().map(|text| text.as_ptr()).collect();
        self.transfer("Set", variable, &mut pointers)
    }

    /// `for_good` promises that no state from before `time` will be restored.
    pub fn step(&self, time: f64, length: f64, for_good: bool) -> Result<Stepped, String> {
        let (name, mut reached) = (["DoStep", ""], time);
        if self.version == Version::Two {
            let status = call!(self, name, Status, self.handle => Handle, time => f64,
                length => f64, for_good.into() => c_int)?;
            if status != DISCARD {
                return self.check(name, status).map(|()| Stepped::Whole);
            }
            const LAST_SUCCESSFUL_TIME: c_int = 2;
            const TERMINATED: c_int = 3;
            let mut ended = 0;
            // An FMU that cannot tell leaves the values as they are.
            _ = call!(self, ["GetBooleanStatus", ""], Status, self.handle => Handle,
                TERMINATED => c_int, &mut ended => *mut c_int);
            _ = call!(self, ["GetRealStatus", ""], Status, self.handle => Handle,
                LAST_SUCCESSFUL_TIME => c_int, &mut reached => *mut f64);
            return match ended {
                0 if reached > time => Ok(Stepped::Until(reached)),
                0 => self.check(name, status).map(|()| Stepped::Refused),
                _ => Ok(Stepped::Ended(reached)),
            };
        }
        let [mut event, mut ended, mut early] = [0u8; 3];
        let status = call!(self, name, Status, self.handle => Handle, time => f64, length => f64,
            for_good => bool, &mut event => *mut u8, &mut ended => *mut u8, &mut early => *mut u8,
            &mut reached => *mut f64)?;
        if status != DISCARD {
            self.check(name, status)?;
        }
        Ok(match (status, ended, early) {
            (DISCARD, 0, _) => Stepped::Refused,
            (DISCARD, ..) => Stepped::Ended(time),
            (_, 0, 0) => Stepped::Whole,
            (_, 0, _) => Stepped::Until(reached),
            _ => Stepped::Ended(reached),
        })
    }

    fn state_function(&self, verb: &'static str) -> Name {
        match self.version {
            Version::Two => [verb, "FMUstate"],
            Version::Three => [verb, "FMUState"],
        }
    }

    pub fn save(self: &Rc<Self>) -> Result<State, String> {
        let mut state = null_mut();
        ask!(self, self.state_function("Get"), &mut state => *mut Handle)?;
        Ok(State(self.clone(), state))
    }

    pub fn restore(self: &Rc<Self>, State(owner, state): &State) -> Result<(), String> {
        match Rc::ptr_eq(self, owner) {
            true => ask!(self, self.state_function("Set"), *state => Handle),
            false => Err("the state is another instance's".to_owned()),
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if self.running.get() {
            _ = ask!(self, ["Terminate", ""]);
        }
        if !self.handle.is_null() && !self.dead.get() {
            _ = call!(self, ["FreeInstance", ""], (), self.handle => Handle);
        }
    }
}

/// A state that an instance has saved.
pub struct State(Rc<Instance>, Handle);

impl Drop for State {
    fn drop(&mut self) {
        let Self(instance, state) = self;
        if !instance.dead.get() {
            _ = ask!(instance, instance.state_function("Free"), state => *mut Handle);
        }
    }
}

fn c_text(text: &str) -> Result<CString, String> {
    CString::new(text).map_err(|_| "a text for an FMU cannot hold a zero character".to_owned())
}
