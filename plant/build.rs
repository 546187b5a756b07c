//! Compiles the one function that stable Rust cannot define.

fn main() {
    println!("cargo::rerun-if-changed=src/fmi/logger.c");
    cc::Build::new()
        .file("src/fmi/logger.c")
        .compile("vpil_fmi_logger");
}
