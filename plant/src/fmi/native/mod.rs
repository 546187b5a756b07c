//! Calls into an FMU's binary. This and `binary.rs` are the only `unsafe` code of the plants.
//!
//! Loading a binary runs code that nothing can check, so all of this trusts the FMU to be what its
//! description says: that each function has the standard's signature, keeps within the lengths it
//! is given, and returns. We in turn guarantee:
//!
//! - Function pointers and the handle are used only through an [`Instance`], which keeps the
//!   library loaded, and is neither `Send` nor `Sync`.
//! - Every buffer is passed with its true length and its kind's C type, and outlives the call.
//! - The callbacks and the strings of instantiation outlive the handle: some FMUs keep pointers.
//! - A saved state keeps its instance alive, and is given back only to that one.
//! - After an error or a fatal status, [`Instance::function`] refuses what the standard forbids.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io::Write;
use std::mem::transmute;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Once};

use libloading::Library;

use super::archive::Unpacked;
use super::description::{Description, Version};
use super::log::{self, Log, Severity};
use super::variable::{Kind, Variable};

mod step;

pub use step::{State, Stepped};

type Handle = *mut c_void;
type Text = *const c_char;
type Status = c_int;

const OK: Status = 0;
const WARNING: Status = 1;
const DISCARD: Status = 2;
const ERROR: Status = 3;
const PENDING: Status = 5;

unsafe extern "C" {
    fn vpil_fmi2_log(_: Handle, name: Text, _: Status, category: Text, format: Text, ...);
    fn calloc(count: usize, size: usize) -> Handle;
    fn free(memory: Handle);
    safe fn atexit(handler: extern "C" fn()) -> c_int;
    safe fn _exit(status: c_int) -> !;
}

/// FMI 3's logger, which `logger.c` also calls.
#[unsafe(no_mangle)]
unsafe extern "C" fn vpil_fmi_log(log: Handle, status: Status, _category: Text, message: Text) {
    if !message.is_null() {
        // SAFETY: both versions pass a string that ends in a zero.
        let message = unsafe { CStr::from_ptr(message) };
        let severity = match status {
            OK | PENDING => Severity::Information,
            DISCARD => Severity::Discard,
            _ => Severity::Problem,
        };
        log::record(log.cast(), severity, &message.to_string_lossy());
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
            let result = $instance.log.capture(|| unsafe {
                let function: unsafe extern "C" fn($($type),*) -> $result = transmute(address);
                function($($argument),*)
            });
            INSIDE.set(false);
            result
        })
    };
}

/// Does the same for a function that takes the handle first, and whose status must be good.
macro_rules! ask {
    ($instance:expr, $name:expr $(, $argument:expr => $type:ty)*) => {
        call!($instance, $name, Status, $instance.handle => Handle $(, $argument => $type)*)
            .and_then(|status| $instance.check($name, status))
    };
}

use {ask, call};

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

/// The states of FMI 2.0, 4.2.4, and FMI 3.0, 2.3, as far as they decide how an instance is shut down.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// Initialisation has not ended, so the instance cannot be terminated.
    Uninitialised,
    Initialised,
    Terminated,
    /// The instance and its states can only be freed, unless a state is restored.
    Error,
    /// No call at all is allowed.
    Fatal,
}

/// One instance of an FMU, with its own copy of the binary.
pub struct Instance {
    version: Version,
    handle: Handle,
    functions: std::cell::RefCell<Vec<(Name, Handle)>>,
    mode: Cell<Mode>,
    pub log: Arc<Log>,
    callbacks: Box<Callbacks>,
    strings: [CString; 3],
    // Dropped in this order.
    library: Library,
    _files: Unpacked,
}

impl Instance {
    /// Loads and instantiates the FMU. `verbose` turns on all its logging, and not only its problems.
    pub fn new(
        files: Unpacked,
        about: &Description,
        log: Arc<Log>,
        verbose: bool,
    ) -> Result<Self, String> {
        EXIT_WATCH.call_once(|| _ = atexit(on_exit));
        let folder = files.resources().replace("/resources/", "/");
        let library = super::binary::load(&files.binary(&about.identifier)?, &folder)?;
        let resources = match about.version {
            Version::Two => format!("file://{}", files.resources().trim_end_matches('/')),
            Version::Three => files.resources(),
        };
        let mut instance = Self {
            version: about.version,
            handle: null_mut(),
            functions: Default::default(),
            mode: Cell::new(Mode::Uninitialised),
            callbacks: Box::new(Callbacks {
                logger: vpil_fmi2_log,
                allocate: calloc,
                free,
                step_finished: null_mut(),
                environment: Arc::as_ptr(&log).cast_mut().cast(),
            }),
            log,
            strings: [
                c_text(&about.identifier)?,
                c_text(&about.token)?,
                c_text(&resources)?,
            ],
            library,
            _files: files,
        };
        instance.instantiate(about, verbose)?;
        // Many FMUs log not even their errors unless they are asked to.
        let is_wanted = |name: &&String| {
            verbose || name.starts_with("logStatus") && *name != "logStatusPending"
        };
        let categories: Vec<_> = about.log_categories.iter().filter(is_wanted).collect();
        if let Err(cause) = instance.enable_logging(&categories) {
            match instance.mode.get() {
                Mode::Fatal => return Err(format!("cannot be used: {cause}")),
                // The refusal has spoilt this instance, but a new one can run without the log.
                Mode::Error => {
                    instance.free();
                    instance.instantiate(about, verbose)?;
                }
                _ => {}
            }
        }
        Ok(instance)
    }

    fn instantiate(&mut self, about: &Description, verbose: bool) -> Result<(), String> {
        self.mode.set(Mode::Uninitialised);
        let [name, token, resources] = self.strings.each_ref().map(|text| text.as_ptr());
        const CO_SIMULATION: c_int = 1;
        let handle = match about.version {
            Version::Two => call!(self, ["Instantiate", ""], Handle, name => Text,
                CO_SIMULATION => c_int, token => Text, resources => Text,
                &*self.callbacks => *const Callbacks, 0 => c_int, verbose.into() => c_int),
            // It is not visible, and has no event mode, early return or intermediate update.
            Version::Three => {
                call!(self, ["InstantiateCoSimulation", ""], Handle, name => Text,
                token => Text, resources => Text, false => bool, verbose => bool, false => bool,
                false => bool, null() => *const u32, 0 => usize, self.callbacks.environment => Handle,
                vpil_fmi_log => unsafe extern "C" fn(Handle, Status, Text, Text),
                null_mut() => Handle)
            }
        };
        self.handle = handle.map_err(|cause| format!("cannot be used: {cause}"))?;
        if self.handle.is_null() {
            return Err(self.log.explain(&match about.needs_tool {
                true => format!(
                    "refuses to be instantiated, and says that it needs its tool to run: {:?}",
                    about.tool
                ),
                false => "refuses to be instantiated".to_owned(),
            }));
        }
        self.log.accept_pending();
        Ok(())
    }

    fn free(&mut self) {
        if !self.handle.is_null() {
            _ = call!(self, ["FreeInstance", ""], (), self.handle => Handle);
            self.handle = null_mut();
        }
    }

    fn spell(&self, [first, second]: Name) -> String {
        let digit = if self.version == Version::Two { 2 } else { 3 };
        format!("fmi{digit}{first}{second}")
    }

    /// Finds a function that may be called now. Each is looked up at its first use, since exporters
    /// leave out functions that their FMU has no use for.
    fn function(&self, name: Name) -> Result<Handle, String> {
        let is_allowed = match self.mode.get() {
            Mode::Fatal => false,
            Mode::Error => name[0].starts_with("Free") || name == self.state_function("Set"),
            _ => true,
        };
        if !is_allowed {
            return Err(format!(
                "{} cannot be called after its error",
                self.spell(name)
            ));
        }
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

    /// Follows the state machine after a call, and makes an error of any status beyond a warning.
    fn check(&self, name: Name, status: Status) -> Result<(), String> {
        let (outcome, mode) = match status {
            OK | WARNING => {
                if !self.log.accept_pending() && status == WARNING {
                    let name = self.spell(name);
                    self.log.warn(format!(
                        "{name} gave a warning without a message; `log = true` may show more"
                    ));
                }
                return Ok(());
            }
            DISCARD => ("was discarded", self.mode.get()),
            ERROR => ("gave an error", Mode::Error),
            // Without a `stepFinished` callback, a step must be synchronous (FMI 2.0, 2.1.5).
            PENDING if self.version == Version::Two => (
                "went on asynchronously, which it was not allowed to",
                Mode::Fatal,
            ),
            _ => ("gave a fatal error", Mode::Fatal),
        };
        self.mode.set(mode);
        self.log.drop_pending();
        Err(self.log.explain(&format!("{} {outcome}", self.spell(name))))
    }

    fn enable_logging(&self, categories: &[&String]) -> Result<(), String> {
        // An empty list would mean all categories to some FMUs, and none to others.
        if categories.is_empty() {
            return Ok(());
        }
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

    /// Sets up an experiment from time zero, and enters initialisation mode.
    pub fn enter_initialisation(
        &self,
        tolerance: Option<f64>,
        stop: Option<f64>,
    ) -> Result<(), String> {
        let (defined, tolerance) = (tolerance.is_some(), tolerance.unwrap_or_default());
        let (stops, stop) = (stop.is_some(), stop.unwrap_or_default());
        let name = ["Enter", "InitializationMode"];
        if self.version == Version::Three {
            return ask!(self, name, defined => bool, tolerance => f64, 0.0 => f64, stops => bool,
                stop => f64);
        }
        ask!(self, ["SetupExperiment", ""], defined.into() => c_int, tolerance => f64, 0.0 => f64,
            stops.into() => c_int, stop => f64)?;
        ask!(self, name)
    }

    pub fn exit_initialisation(&self) -> Result<(), String> {
        ask!(self, ["Exit", "InitializationMode"])?;
        self.mode.set(Mode::Initialised);
        Ok(())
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
            if variable.kind == Kind::Boolean {
                // C takes any value but zero as true.
                values.iter_mut().for_each(|value| *value = f64::from(*value != 0.0));
            }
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
}

impl Instance {
    /// Ends the simulation, if it has begun and has neither failed nor ended.
    pub fn terminate(&self) -> Result<(), String> {
        if self.mode.get() != Mode::Initialised || self.function(["Terminate", ""]).is_err() {
            return Ok(());
        }
        self.mode.set(Mode::Terminated);
        ask!(self, ["Terminate", ""])
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let Err(cause) = self.terminate() {
            self.log.warn(cause);
        }
        self.free();
    }
}

fn c_text(text: &str) -> Result<CString, String> {
    CString::new(text).map_err(|_| "a text for an FMU cannot hold a zero character".to_owned())
}
