//! The examples' prebuilt images: that they come from their sources, and from nothing else.

use std::fs;

use crate::common::{Folder, repository};

/// Each example that has a Makefile, with the name of its committed image.
fn prebuilt_examples() -> Vec<(String, String)> {
    let names = |folder: &str| {
        let entries = fs::read_dir(repository(folder)).unwrap();
        let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
        entries.map(Result::unwrap).map(name).collect::<Vec<_>>()
    };
    let mut examples = names("examples");
    examples.retain(|name| repository(&format!("examples/{name}/Makefile")).exists());
    assert!(examples.len() >= 2);
    let with_image = |example: String| {
        let mut files = names(&format!("examples/{example}")).into_iter();
        let image = files.find(|name| name.ends_with(".elf"));
        (example, image.expect("a prebuilt image"))
    };
    examples.into_iter().map(with_image).collect()
}

#[test]
fn rebuilt_images_behave_as_the_committed_ones() {
    for (example, image) in prebuilt_examples() {
        let folder = Folder::new();
        let original = repository(&format!("examples/{example}"));
        let guest = repository("guest");
        let copy = "with space";
        folder.tool("cp", &["-r", original.to_str().unwrap(), copy]);
        folder.tool("cp", &["-r", guest.to_str().unwrap(), copy]);
        folder.tool("make", &["-sBC", copy]);

        let committed = original.join(&image);
        let rebuilt = folder.path(copy).join(&image);
        let [committed, rebuilt] = [committed, rebuilt].map(|path| path.display().to_string());
        let compiler = |image: &str| folder.tool("arm-none-eabi-readelf", &["-p.comment", image]);
        if compiler(&committed) == compiler(&rebuilt) {
            let loaded = |image: &str| {
                folder.tool("arm-none-eabi-objcopy", &["-Oihex", image, "loaded.hex"]);
                folder.read("loaded.hex")
            };
            let same = loaded(&committed) == loaded(&rebuilt);
            assert!(same, "{image} is stale: run make -BC examples/{example}");
        } else if original.join("scenario.toml").exists() {
            // Another compiler gives other cycles, but must give the same verdict, and also the
            // same signals where timing cannot reach them.
            let keys = fs::read_to_string(original.join("scenario.toml")).unwrap();
            let is_ideal = keys.contains("actuation = \"ideal\"");
            let [committed, rebuilt] = [original, folder.path(copy)].map(|place| {
                let scenario = place.join("scenario.toml").display().to_string();
                let status = folder
                    .vpil(&["run", &scenario, "--csv", "steps.csv"])
                    .status;
                let signals = |row: &str| row.splitn(6, ',').last().unwrap().to_owned();
                let rows: Vec<String> = folder.read("steps.csv").lines().map(signals).collect();
                (status, is_ideal.then_some(rows))
            });
            assert!(committed == rebuilt, "{image} behaves differently");
        }
    }
}

/// The source files of an image's functions that are neither in `example` nor in `guest/`.
fn foreign_sources(folder: &Folder, image: &str, example: &str) -> Vec<String> {
    let symbols = folder.tool("arm-none-eabi-readelf", &["-sW", image]);
    let functions = symbols.lines().filter(|line| line.contains(" FUNC "));
    let mut arguments = vec!["-e", image];
    arguments.extend(functions.map(|line| line.split_whitespace().nth(1).unwrap()));
    assert!(arguments.len() > 2, "{image} has no symbols");
    let places = folder.tool("arm-none-eabi-addr2line", &arguments);
    let is_ours = |file: &str| {
        let folders = [repository("examples").join(example), repository("")];
        !file.starts_with('/') && folders.iter().any(|it| it.join(file).is_file())
    };
    let files = places.lines().map(|it| it.rsplit_once(':').unwrap().0);
    files.filter(|it| !is_ours(it)).map(String::from).collect()
}

/// They are embedded in the binary, which must hold no GPL code, and so nothing of libgcc.
#[test]
fn the_images_hold_only_our_own_code() {
    let folder = Folder::new();
    for (example, image) in prebuilt_examples() {
        let image = repository(&format!("examples/{example}/{image}"));
        let foreign = foreign_sources(&folder, image.to_str().unwrap(), &example);
        assert!(foreign.is_empty(), "{example} holds {foreign:?}");
    }

    folder.vpil(&["new", "ignition-overrun", "."]).expect(0);
    fs::remove_file(folder.path("soft_double.c")).unwrap();
    folder.tool("make", &["-sB"]);
    assert!(!foreign_sources(&folder, "ignition-overrun.elf", "ignition-overrun").is_empty());
}

#[test]
fn the_software_doubles_of_ignition_overrun_equal_the_hosts() {
    let folder = Folder::new();
    let include = format!("-I{}", repository("examples/ignition-overrun").display());
    folder.write("check.c", include_str!("soft_double_check.c"));
    let strict = ["-O1", "-Wall", "-Wextra", "-Werror", "-DROUNDS=1000000"];
    folder.tool("cc", &[&strict[..], &[&include, "check.c"]].concat());
    assert_eq!(folder.tool("sh", &["-c", "./a.out"]), "10000000 agree\n");
}
