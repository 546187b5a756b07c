//! The scorer's command. It is no binary, so that `cargo run` and `cargo install` find only `vpil`.

use clap::Parser;

fn main() -> anyhow::Result<()> {
    vpil_score::run(&vpil_score::Options::parse(), &mut std::io::stdout())
}
