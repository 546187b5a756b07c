//! A call's arguments and results, in the memory of the core that made it.

use vpil_base::error::{Error, Result};
use vpil_platform::Machine;

/// The most bytes of a name that are read: one more than the host would accept.
const MAX_NAME_BYTES: u32 = 4097;

/// Why a call was cut short.
pub(super) enum Abort {
    Unmapped(u32),
    Console(Error),
}

impl From<Error> for Abort {
    fn from(error: Error) -> Self {
        Self::Console(error)
    }
}

/// The calling core's memory, and the parameter that it gave in R1.
pub(super) struct Caller<'a> {
    pub machine: &'a mut Machine,
    pub core: usize,
    pub parameter: u32,
}

impl Caller<'_> {
    pub fn read(&self, address: u32, length: u32) -> Result<Vec<u8>, Abort> {
        let mut bytes = vec![0; length as usize];
        match self.machine.peek(self.core, address, &mut bytes) {
            Ok(()) => Ok(bytes),
            Err(unmapped) => Err(Abort::Unmapped(unmapped.address)),
        }
    }

    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<(), Abort> {
        let written = self.machine.poke(self.core, address, bytes);
        written.map_err(|unmapped| Abort::Unmapped(unmapped.address))
    }

    pub fn write_words(&mut self, address: u32, words: &[u32]) -> Result<(), Abort> {
        let bytes: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        self.write(address, &bytes)
    }

    /// The words of the block that the parameter points to.
    pub fn block<const N: usize>(&self) -> Result<[u32; N], Abort> {
        let bytes = self.read(self.parameter, 4 * N as u32)?;
        let (words, _) = bytes.as_chunks();
        Ok(std::array::from_fn(|index| {
            u32::from_le_bytes(words[index])
        }))
    }

    /// A name or a command.
    pub fn text(&self, address: u32, length: u32) -> Result<String, Abort> {
        let bytes = self.read(address, length.min(MAX_NAME_BYTES))?;
        let text = String::from_utf8_lossy(&bytes);
        Ok(text.split('\0').next().unwrap_or_default().to_owned())
    }
}
