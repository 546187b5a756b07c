//! The `vpil` command.

fn main() -> std::process::ExitCode {
    vpil::cli::main()
}
