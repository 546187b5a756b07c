//! The Markdown tables that the benchmark prints.

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

/// A line of the last table: one figure over another.
pub struct Ratio {
    /// Names both figures and their unit.
    pub what: String,
    pub figures: [f64; 2],
    pub target: Target,
}

impl Ratio {
    pub fn new(what: impl Into<String>, figures: [f64; 2], target: Target) -> Self {
        Self {
            what: what.into(),
            figures,
            target,
        }
    }

    pub fn cells(&self) -> [String; 6] {
        let [ours, theirs] = self.figures;
        let ratio = ours / theirs;
        let verdict = |met| if met { "yes" } else { "NO" };
        let (target, met) = match self.target {
            Target::AtLeast(bound) => (format!("≥ {bound}"), verdict(ratio >= bound)),
            Target::AtMost(bound) => (format!("≤ {bound}"), verdict(ratio <= bound)),
            Target::None => (String::new(), ""),
        };
        let [ours, theirs, ratio] = [ours, theirs, ratio].map(figure);
        [self.what.clone(), ours, theirs, ratio, target, met.into()]
    }
}

/// With three digits, or all that stand before the point.
pub fn figure(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{value:.decimals$}")
}

pub fn print_line<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) {
    for cell in cells {
        print!("| {} ", cell.as_ref());
    }
    println!("|");
}

pub fn print_heading(title: &str, columns: &[&str]) {
    println!("\n{title}\n");
    print_line(columns);
    print_line(columns.iter().map(|_| "---"));
}

/// Prints a line of figures for each program as it is measured, and returns their geometric means.
pub fn by_program<P: AsRef<str>, const N: usize>(
    title: &str,
    columns: [&str; N],
    programs: &[P],
    mut measure: impl FnMut(&P) -> [f64; N],
) -> [f64; N] {
    assert!(!programs.is_empty(), "no program's name matches");
    print_heading(title, &[&["Program"], &columns[..]].concat());
    let print = |name: &str, figures: [f64; N]| {
        print_line([name.to_owned()].into_iter().chain(figures.map(figure)));
    };
    let mut means = [1.0; N];
    for program in programs {
        let figures = measure(program);
        print(program.as_ref(), figures);
        for (mean, figure) in means.iter_mut().zip(figures) {
            *mean *= figure.powf(1.0 / programs.len() as f64);
        }
    }
    print("Geometric mean", means);
    means
}
