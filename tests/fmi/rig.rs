//! Packs `model.c` as an FMU, and simulates scenarios.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::sync::OnceLock;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::common::{Folder, Outcome};

pub const VERSIONS: [u8; 2] = [2, 3];
pub const VARIES: &str = "canHandleVariableCommunicationStepSize";

/// Name, type, causality and start value, in the order of `model.c`. Version 2 ends before `size`.
const VARIABLES: &str = "u Float64 input 2; p Float64 input 0; q Float64 input 0; n Int32 input 3;
    on Boolean input true; x Float64 output; y Float64 output; product Int32 output;
    off Boolean output; gain Float64 parameter 1; lag.rate Float64 parameter 0;
    x0 Float64 parameter 0; r Float64 parameter 0; a0 Float64 parameter 0; a1 Float64 parameter 0;
    b0 Float64 parameter 0; b1 Float64 parameter 0; diagonal Float64 parameter 1;
    factor Int32 parameter 1; quirk String parameter none; stored Float64 local;
    first_u Float64 local; point Float64 local; steps Int32 local; shortest Float64 local;
    tolerance Float64 local; settings Float64 local; stop Float64 local;
    size UInt64 structuralParameter 2; v Float64 input 1;
    m Float64 parameter 0; w Float64 output; small UInt8 input 200; single Float32 input 0.5;
    total Float64 output";

fn variable(version: u8, reference: usize, words: &[&str]) -> String {
    let (name, kind, causality) = (words[0], words[1], words[2]);
    let variability = match (name, causality) {
        ("gain", _) => "tunable",
        (_, "parameter" | "structuralParameter") => "fixed",
        _ => "discrete",
    };
    let head = format!(
        "name='{name}' valueReference='{reference}' causality='{causality}' variability='{variability}'"
    );
    let mut start = (words.get(3)).map_or(String::new(), |start| format!("start='{start}'"));
    if name == "size" {
        start += " max='3'";
    }
    if version == 2 {
        let kind = kind.replace("Float64", "Real").replace("Int32", "Integer");
        return format!("<ScalarVariable {head} novel='1'><{kind} {start}/></ScalarVariable>\n");
    }
    let inner = match name {
        "v" => "<Dimension valueReference='28'/>",
        "m" => "<Dimension start='2'/><Dimension valueReference='28'/>",
        "w" => "<Dimension start='2'/>",
        "x0" => "<Alias name='origin'/>",
        _ => "",
    };
    format!("<{kind} {head} {start} novel='1'>{inner}</{kind}>\n")
}

/// The files of an FMU.
pub struct Package(pub BTreeMap<String, Vec<u8>>);

impl Package {
    pub fn new(version: u8) -> Self {
        static BINARIES: [OnceLock<Vec<u8>>; 2] = [const { OnceLock::new() }; 2];
        let binary = BINARIES[usize::from(version) - 2].get_or_init(|| {
            let folder = Folder::new();
            folder.write("model.c", include_str!("model.c"));
            let command =
                format!("-Wall -Wextra -Werror -shared -fPIC -DFMI={version} model.c -lm");
            folder.tool("cc", &command.split(' ').collect::<Vec<_>>());
            fs::read(folder.path("a.out")).unwrap()
        });
        let (token, state, platform, count) = match version {
            2 => ("guid", "state", "linux64".to_owned(), 28),
            _ => (
                "instantiationToken",
                "State",
                format!("{}-linux", std::env::consts::ARCH),
                35,
            ),
        };
        let variables: String = (VARIABLES.split(';').take(count).enumerate())
            .map(|(at, line)| variable(version, at, &line.split_whitespace().collect::<Vec<_>>()))
            .collect();
        let unknowns = match version {
            2 => "<InitialUnknowns><Unknown index='21'/></InitialUnknowns>",
            _ => "",
        };
        let description = format!(
            "<?xml version='1.0'?>
<fmiModelDescription fmiVersion='{version}.0' modelName='model' {token}='{{token}}' novel='1'>
<CoSimulation modelIdentifier='model' {VARIES}='true' canGetAndSetFMU{state}='true' novel='1'/>
<LogCategories><Category name='logEvents'/><Category name='logStatusError'/></LogCategories>
<DefaultExperiment tolerance='1e-4'/><Novel/>
<ModelVariables>\n{variables}</ModelVariables>
<ModelStructure>{unknowns}</ModelStructure>
</fmiModelDescription>"
        );
        Self(BTreeMap::from([
            ("modelDescription.xml".to_owned(), description.into_bytes()),
            (format!("binaries/{platform}/model.so"), binary.clone()),
            ("resources/stored.txt".to_owned(), b"42.5".to_vec()),
        ]))
    }

    /// With a part of the description replaced.
    #[track_caller]
    pub fn edit(mut self, from: &str, to: &str) -> Self {
        let description = self.0.get_mut("modelDescription.xml").unwrap();
        let text = str::from_utf8(description).unwrap();
        assert!(text.contains(from));
        *description = text.replace(from, to).into_bytes();
        self
    }

    pub fn with_internal_step(self) -> Self {
        self.edit(
            "<CoSimulation",
            "<CoSimulation fixedInternalStepSize='0.004'",
        )
    }

    pub fn move_binary(mut self, path: &str) -> Self {
        let (_, binary) = self.0.pop_first().unwrap();
        self.0.insert(path.to_owned(), binary);
        self
    }

    /// Writes the archive, and leaves it open for more.
    pub fn pack(&self, folder: &Folder, name: &str) -> ZipWriter<File> {
        let mut archive = ZipWriter::new(File::create(folder.path(name)).unwrap());
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        for (path, contents) in &self.0 {
            archive.start_file(path, options).unwrap();
            archive.write_all(contents).unwrap();
        }
        archive
    }

    /// A folder with this as `model.fmu`, and a scenario that goes on with `rest`.
    pub fn alone(&self, rest: &str) -> Rig {
        let rig = Rig::new(&format!(
            "[plant]\nmodel = 'fmu'\nfile = 'model.fmu'\n{rest}"
        ));
        self.pack(&rig.0, "model.fmu");
        rig
    }
}

pub struct Rig(pub Folder);

impl Rig {
    /// A scenario of 1 s in intervals of 0.1 s, with `plants` from its line 4.
    pub fn new(plants: &str) -> Self {
        let folder = Folder::new();
        let span = "[simulate]\nduration = '1 s'\ninterval = '0.1 s'\n";
        folder.write("s.toml", format!("{span}{plants}"));
        Self(folder)
    }

    pub fn outcome(&self, settings: &[&str]) -> Outcome {
        let mut arguments = vec!["simulate", "s.toml", "--csv=-"];
        arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
        self.0.vpil(&arguments)
    }

    /// The notes of a command that passes, a line for each.
    #[track_caller]
    pub fn notes(&self, command: &str, settings: &[&str]) -> String {
        let mut arguments = vec![command, "s.toml", "--json=-"];
        arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
        let result = self.0.vpil(&arguments).expect(0).json();
        let notes = result["notes"].as_array().unwrap().iter();
        Vec::from_iter(notes.map(|it| it.as_str().unwrap())).join("\n")
    }

    #[track_caller]
    pub fn simulate(&self, settings: &[&str]) -> Table {
        Table::parse(&self.outcome(settings).expect(0).stdout)
    }
}

/// The columns of a CSV file.
pub struct Table(pub BTreeMap<String, Vec<f64>>);

impl Table {
    pub fn parse(text: &str) -> Self {
        let mut columns = BTreeMap::<_, Vec<_>>::new();
        for row in csv::Reader::from_reader(text.as_bytes()).deserialize() {
            let row: BTreeMap<String, String> = row.unwrap();
            for (name, cell) in row {
                (columns.entry(name).or_default()).push(cell.parse().unwrap_or(f64::NAN));
            }
        }
        Self(columns)
    }

    pub fn last(&self, name: &str) -> f64 {
        *self.0[name].last().unwrap()
    }

    /// The largest difference between a column and a function of time.
    pub fn error(&self, name: &str, expected: impl Fn(f64) -> f64) -> f64 {
        let pairs = self.0["time"].iter().zip(&self.0[name]);
        let errors = pairs.map(|(&time, found)| (found - expected(time)).abs());
        errors.max_by(f64::total_cmp).unwrap()
    }

    #[track_caller]
    pub fn follows(&self, name: &str, expected: impl Fn(f64) -> f64) {
        let error = self.error(name, expected);
        assert!(
            error < 1e-12,
            "{name} is off by {error}: {:?}",
            self.0[name]
        );
    }
}
