//! Journals: resuming from them, and merging those of shards.

use crate::rig::Rig;
use crate::{each, without_host};

const SWEEP: &str =
    "--vary platform.clock=30MHz,100MHz --random plant.x0.1=uniform(100,600) --samples 2";

#[test]
fn shards_merge_to_the_result_of_the_whole() {
    for (sweep, count) in [(SWEEP, 5), ("--hunt --samples 5 --seed 3", 2)] {
        let rig = Rig::proportional();
        let files = "--json result.json --csv table.csv --plot plot.svg";
        let reports = || {
            (
                rig.result("result.json"),
                rig.0.read("table.csv"),
                rig.0.read("plot.svg"),
            )
        };
        let status = rig.sweep(&format!("{sweep} {files}")).status.unwrap();
        let whole = reports();
        let journals: Vec<_> = (1..=count)
            .rev()
            .map(|number| format!("{number}.journal"))
            .collect();
        let mut runs = 0;
        for number in 1..=count {
            let shard = rig.sweep(&format!(
                "{sweep} --shard {number}/{count} --journal {number}.journal --json -"
            ));
            runs += each(&shard.json(), "/run").len();
        }
        assert_eq!(runs, each(&whole.0, "/run").len());

        // The machine that merges needs no firmware.
        std::fs::remove_file(rig.0.path("main.elf")).unwrap();
        let merge = format!("sweep {files} --merge {}", journals.join(" "));
        rig.0
            .vpil(&merge.split(' ').collect::<Vec<_>>())
            .expect(status);
        assert_eq!(reports(), whole);
    }
}

#[test]
fn a_merge_refuses_shards_that_are_not_exactly_one_sweep() {
    let rig = Rig::proportional();
    let shard = |options: &str| {
        rig.sweep(&format!("--vary plant.x0.1=1..4 {options}"))
            .expect(0)
    };
    shard("--shard 1/2 --journal one --json one.json");
    shard("--shard 2/2 --journal two");
    shard("--shard 2/3 --journal third");
    shard("--shard 2/2 --journal short --set loop.main.steps=2");
    rig.0.write(
        "scenario.toml",
        rig.0.read("scenario.toml").replace("100 MHz", "101 MHz"),
    );
    shard("--shard 2/2 --journal edited");
    let two = rig.0.read("two");
    rig.0.write("copy", &two);
    rig.0.write("torn", &two[..two.len() - 9]);
    rig.0
        .write("damaged", two.replace("{\"run\":1,", "{\"run\":2,"));
    rig.0.write(
        "newer",
        two.replace("{\"vpil_sweep\":1", "{\"vpil_sweep\":2"),
    );
    for (others, message) in [
        (&[][..], "shards are missing: 2/2"),
        (&["two", "copy"], "copy: shard 2/2 is given twice"),
        (&["third"], "it is shard 2/3, not one of 2"),
        (&["short"], "its --set differs"),
        (&["edited"], "scenario.toml had other contents"),
        (&["torn"], "it has 1 of its 2 runs"),
        (&["damaged"], "not a run of the journal's sweep"),
        (&["newer"], "version 2"),
        (&["one.json"], "one.json: is not the journal of a sweep"),
    ] {
        let outcome = rig
            .0
            .vpil(&[&["sweep", "--json=-", "--merge", "one"], others].concat());
        assert_eq!(
            outcome.expect(2).says(&[message]).json()["verdict"],
            "error"
        );
    }
}

#[test]
fn a_sweep_resumes_from_a_journal_that_is_cut_anywhere() {
    let rig = Rig::proportional();
    let options = format!("{SWEEP} --journal runs --json -");
    let whole = rig.sweep(&options).json();
    let journal = rig.0.read("runs");
    let ends: Vec<_> = journal.match_indices('\n').map(|(at, _)| at + 1).collect();
    for (length, kept) in [
        (5, 0),
        (ends[0] - 1, 0),
        (ends[2], 2),
        (ends[3] - 1, 2),
        (ends[3] + 40, 3),
        (ends[4], 4),
    ] {
        rig.0.write("runs", &journal[..length]);
        let resumed = rig.sweep(&options).json();
        // A run that is made again takes another time on the host.
        let times = each(&resumed, "/host")
            .into_iter()
            .zip(each(&whole, "/host"));
        assert_eq!(times.filter(|(now, before)| now == before).count(), kept);
        assert_eq!(without_host(resumed), without_host(whole.clone()));
        assert_eq!(rig.0.read("runs").lines().count(), 5);
    }
}

#[test]
fn a_journal_of_other_inputs_is_refused_and_left_alone() {
    let rig = Rig::proportional();
    let options = "--vary platform.cores=1 --journal runs";
    rig.sweep(options).expect(0);
    let journal = rig.0.read("runs");
    rig.sweep("--vary platform.cores=2 --journal runs")
        .expect(2)
        .says(&["its --vary differs"]);
    let mut image = std::fs::read(rig.0.path("main.elf")).unwrap();
    image.push(0);
    rig.0.write("main.elf", image);
    rig.sweep(options)
        .expect(2)
        .says(&["main.elf had other contents"]);
    assert_eq!(rig.0.read("runs"), journal);

    rig.0.write("runs", "my notes");
    rig.sweep(options)
        .expect(2)
        .says(&["is not the journal of a sweep"]);
    assert_eq!(rig.0.read("runs"), "my notes");
}
