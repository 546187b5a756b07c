//! `--coverage`, against gcov on the host, and read by lcov's tools.

use std::collections::BTreeMap;

use crate::common::{Core, Folder, line_of};

const PROGRAM: &str = "volatile int sink;
static int classify(int n)
{
    if (n % 15 == 0)
        return 3;
    if (n % 5 == 0)
        return 2;
    if (n > 1000)
        return -1; // never
    return n % 3 == 0;
}
void unused(void)
{
    sink = 9;
}
int main(void)
{
    int total = 0;
    for (int n = 1; n <= 40; n++)
        total += classify(n);
    while (total > 20)
        total -= 4;
    if (total == 99)
        unused();
    sink = total;
    return 0;
}
";

/// The records of a tracefile that begin with `kind`, for the file whose path ends so.
fn records<'a>(trace: &'a str, file: &str, kind: &str) -> Vec<(&'a str, &'a str)> {
    let mut sections = trace.split("end_of_record");
    let section = sections
        .find(|it| it.contains(&format!("{file}\n")))
        .unwrap();
    let fields = |line: &'a str| line.strip_prefix(kind)?.split_once(',');
    section.lines().filter_map(fields).collect()
}

fn line_counts(trace: &str, file: &str) -> BTreeMap<usize, u64> {
    let parse = |(line, count): (&str, &str)| (line.parse().unwrap(), count.parse().unwrap());
    records(trace, file, "DA:").into_iter().map(parse).collect()
}

#[test]
fn lines_are_counted_as_gcov_counts_them_and_genhtml_reads_the_file() {
    let folder = Folder::new();
    let image = folder.guest(
        Core::M0Plus,
        "program.c",
        PROGRAM,
        &["OPTIMIZE=-O0", "LIBC=none"],
    );
    let arguments = ["exec", &image, "--platform=m0plus", "--coverage=c.info"];
    let outcome = folder.vpil(&arguments).expect(0);
    outcome.says(&["coverage: ", "note: coverage leaves out"]);
    let trace = folder.read("c.info");
    let found = line_counts(&trace, "/program.c");

    let script = "gcc --coverage -O0 program.c -o program && ./program && gcov -t *.gcda";
    let mut compared = 0;
    for row in folder.tool("sh", &["-c", script]).lines() {
        let mut cells = row.split(':').map(str::trim);
        let count = cells.next().unwrap().replace("#####", "0");
        let (Ok(count), Ok(line)) = (count.parse::<u64>(), cells.next().unwrap().parse()) else {
            continue;
        };
        // gcov gives a function's entry to its name, and the debug information to its brace.
        let ours = found.get(&line).or(found.get(&(line + 1)));
        assert_eq!(ours, Some(&count), "{row}");
        compared += 1;
    }
    assert_eq!(compared, 21);
    let calls = [("40", "classify"), ("1", "main"), ("0", "unused")];
    assert_eq!(records(&trace, "/program.c", "FNDA:"), calls);

    let summary = folder.tool("sh", &["-c", "genhtml c.info -o page 2>&1"]);
    let run = found.values().filter(|&&count| count > 0).count();
    assert!(
        summary.contains(&format!("({run} of {} lines)", found.len())),
        "{summary}"
    );
    assert!(
        summary.contains("(2 of 3 functions)") && !summary.contains("WARNING"),
        "{summary}"
    );
}

#[test]
fn what_an_it_block_skips_or_until_stops_at_has_not_run() {
    let code = "movs r0, #3
        again: cmp r0, #2
        ite eq
        moveq r1, #1 // once
        movne r1, #2 // twice
        cmp r0, #9
        it eq
        addeq r1, #1 // never
        subs r0, #1
        bne again // thrice
        done: b done";
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "skips", code);
    let arguments = ["exec", &image, "--until=done", "--coverage=-"];
    let found = line_counts(&folder.vpil(&arguments).expect(0).stdout, "/skips.S");
    let markers = ["once", "twice", "never", "thrice", "done:"];
    assert_eq!(markers.map(|it| found[&line_of(code, it)]), [1, 2, 0, 3, 0]);

    folder.tool("arm-none-eabi-strip", &["-g", &image]);
    folder.write("old.info", "SF:old.c\nDA:1,1\nend_of_record\n");
    let outcome = folder.vpil(&["exec", &image, "--coverage=old.info"]);
    outcome
        .expect(125)
        .says(&["skips.elf: has no source lines"]);
    assert_eq!(folder.read("old.info"), "");
}

#[test]
fn the_copies_of_an_inlined_line_add_up() {
    let source = "volatile int sink;
static inline __attribute__((always_inline)) void put(int n) {
    sink = n; // store
}
int main(void) {
    for (sink = 0; sink < 5;)
        put(sink + 1); // loop
    put(7);
    return 0;
}";
    let folder = Folder::new();
    let image = folder.guest(
        Core::M4F,
        "inline.c",
        source,
        &["LIBC=none", "OPTIMIZE=-Og"],
    );
    let trace = folder
        .vpil(&["exec", &image, "--coverage=-"])
        .expect(0)
        .stdout;
    let found = line_counts(&trace, "/inline.c");
    assert_eq!(
        ["store", "loop"].map(|it| found[&line_of(source, it)]),
        [6, 5]
    );
}
