//! Loading an FMU's shared library, and saying what it lacks if that fails.

#![allow(unsafe_code)]

use std::error::Error;
use std::path::Path;

use libloading::Library;

/// Loads the library at `path`. Errors leave out `folder`, which is temporary.
pub fn load(path: &Path, folder: &str) -> Result<Library, String> {
    let cause = |error: libloading::Error| {
        let cause = error.source().unwrap_or(&error).to_string();
        cause.replace(folder, "")
    };
    // A function that is missing would end the process at its first call, so all are bound now.
    #[cfg(unix)]
    {
        use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
        // SAFETY: whoever names an FMU trusts its code, initialisers included.
        match unsafe { Library::open(Some(path.as_os_str()), RTLD_NOW | RTLD_LOCAL) }.map_err(cause)
        {
            Ok(library) => return Ok(library.into()),
            Err(cause) if lacks_python(&cause) => return Err(refusal(&cause)),
            // Exporters leave references to functions that the FMU never calls.
            Err(_) => {}
        }
    }
    // SAFETY: as above.
    unsafe { Library::new(path.as_os_str()) }.map_err(|error| refusal(&cause(error)))
}

/// Whether the loader's message names Python's library, or a symbol of its C API.
fn lacks_python(cause: &str) -> bool {
    let symbol = cause.split_once("undefined symbol: ").map(|it| it.1);
    let is_pythons = |symbol: &str| symbol.trim_start_matches('_').starts_with("Py");
    cause.starts_with("libpython") || symbol.is_some_and(is_pythons)
}

fn refusal(cause: &str) -> String {
    let advice = if cause.starts_with("libpython") {
        "; it needs that version of Python, whose library must be on LD_LIBRARY_PATH"
    } else if lacks_python(cause) {
        "; it expects Python in the process, so name Python's shared library in LD_PRELOAD"
    } else if cause.contains("cannot open shared object file") {
        "; install that library, or name its folder in LD_LIBRARY_PATH"
    } else if cause.contains("version `GLIBC") {
        "; it was built for a newer Linux than this one"
    } else {
        ""
    };
    format!("has a binary that cannot be loaded: {cause}{advice}")
}
