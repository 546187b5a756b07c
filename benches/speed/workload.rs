//! The C programs, and their compilation.

use std::path::Path;
use std::process::Command;

/// Each program's source and optimisation.
const PROGRAMS: [(&str, &str); 5] = [
    ("crc", "-O2"),
    ("control", "-O2"),
    ("sort", "-O2"),
    ("parser", "-O2"),
    ("control", "-O0"),
];

pub struct Workload {
    pub name: String,
    /// What goes at address 0.
    pub image: Vec<u8>,
}

impl Workload {
    pub fn compile_all() -> Vec<Self> {
        PROGRAMS.map(Self::compile).into()
    }

    fn compile((name, optimisation): (&str, &str)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (elf, image) = (folder.path().join("elf"), folder.path().join("bin"));
        run(Command::new("arm-none-eabi-gcc")
            .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/speed/workloads"))
            .args(["-mcpu=cortex-m4", "-mfloat-abi=hard", optimisation])
            .args(["-Wall", "-Wextra", "-Werror", "-ffreestanding", "-nostdlib"])
            .args(["-Timage.ld", "start.S", &format!("{name}.c"), "-o"])
            .arg(&elf));
        run(Command::new("arm-none-eabi-objcopy")
            .arg("-Obinary")
            .args([&elf, &image]));
        Self {
            name: format!("{name}{optimisation}"),
            image: std::fs::read(image).unwrap(),
        }
    }

    fn vector(&self, index: usize) -> u32 {
        u32::from_le_bytes(self.image.as_chunks().0[index])
    }

    pub fn entry(&self) -> u32 {
        self.vector(1)
    }

    /// Where a core arrives with its result in R0.
    pub fn end(&self) -> u32 {
        self.vector(2) & !1
    }
}

fn run(command: &mut Command) {
    match command.status() {
        Ok(status) => assert!(status.success(), "{command:?} failed"),
        Err(error) => panic!("cannot run {command:?}: {error}"),
    }
}
