//! vpil's speed beside QEMU's and Unicorn's. `docs/reference/performance.md` has the method.

mod bench;
mod commands;
mod embench;
mod process;
mod table;
mod unicorn;
mod workload;

use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use bench::Bench;
use table::Ratio;

struct Row {
    name: &'static str,
    measure: fn(&mut Bench) -> Vec<Ratio>,
    needs_corpus: bool,
}

#[rustfmt::skip]
const ROWS: &[Row] = &[
    Row { name: "embench", measure: embench::one_core, needs_corpus: true },
    Row { name: "flash-cache", measure: embench::flash_caches, needs_corpus: true },
    Row { name: "one-core", measure: workload::one_core, needs_corpus: false },
    Row { name: "two-cores", measure: workload::two_cores, needs_corpus: false },
    Row { name: "many-cores", measure: workload::many_cores, needs_corpus: false },
    Row { name: "real-time", measure: commands::real_time, needs_corpus: false },
    Row { name: "start-up", measure: commands::start_up, needs_corpus: false },
    Row { name: "steps", measure: commands::ten_times_the_steps, needs_corpus: false },
    Row { name: "explanation", measure: commands::explanation, needs_corpus: false },
    Row { name: "sweep", measure: commands::sweep_workers, needs_corpus: false },
];

/// Measures vpil beside QEMU and Unicorn, and ends with a table of ratios.
#[derive(Parser)]
struct Options {
    /// The rows to measure; by default, all
    #[arg(value_parser = PossibleValuesParser::new(ROWS.iter().map(|row| row.name)))]
    rows: Vec<String>,
    /// A checkout of CMEmu, for the rows on Embench; by default, $VPIL_CORPUS
    #[arg(long, value_name = "DIR")]
    corpus: Option<PathBuf>,
    /// Only programs and examples whose name contains this
    #[arg(long, value_name = "NAME")]
    program: Option<String>,
    /// Measures everything so often, and takes each run's least time
    #[arg(long, value_name = "N", default_value = "3")]
    passes: NonZeroU32,
    /// Another build to measure
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_vpil"))]
    vpil: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
    #[arg(long, hide = true, requires = "image")]
    unicorn: Option<unicorn::Style>,
    #[arg(long, hide = true)]
    image: Option<PathBuf>,
}

fn main() {
    let options = Options::parse();
    if let Some((style, image)) = options.unicorn.zip(options.image) {
        return unicorn::main(style, &image).unwrap();
    }
    let corpus = (options.corpus).or(std::env::var_os("VPIL_CORPUS").map(PathBuf::from));
    let is_chosen = |row: &&Row| options.rows.is_empty() || options.rows.contains(&row.name.into());
    let (rows, left_out): (Vec<_>, Vec<_>) =
        (ROWS.iter().filter(is_chosen)).partition(|row| corpus.is_some() || !row.needs_corpus);
    let mut bench = Bench::new(options.vpil, corpus, options.program.unwrap_or_default());
    let mut measured = Vec::new();
    for pass in 1..=options.passes.get() {
        println!(
            "\nPass {pass} of {}, with the least times so far.",
            options.passes
        );
        bench.begin_pass();
        measured = rows.iter().map(|row| (row.measure)(&mut bench)).collect();
    }

    let columns = ["Row", "What", "First", "Second", "Ratio", "Target", "Met"];
    table::print_heading("The ratios:", &columns);
    for (row, ratios) in rows.iter().zip(measured) {
        for ratio in ratios {
            let name = format!("`{}`", row.name);
            table::print_line([name].into_iter().chain(ratio.cells()));
        }
    }
    for Row { name, .. } in left_out {
        println!(
            "\n`{name}` is left out: it needs a checkout of CMEmu, in --corpus or VPIL_CORPUS."
        );
    }
}
