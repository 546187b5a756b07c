//! Reads the firmware's memory with no effect on the run, whatever a pointer holds.

use vpil_platform::Machine;

use super::Task;

/// The most nodes that are read of one list. A damaged list may never end.
const MAX_NODES: usize = 1024;

const MAX_NAME_BYTES: u32 = 64;

/// The memory as one core sees it.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    pub machine: &'a Machine,
    pub core: usize,
}

impl Memory<'_> {
    fn bytes<const N: usize>(self, address: u32) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        let read = self.machine.is_memory(address)
            && self.machine.peek(self.core, address, &mut bytes).is_ok();
        read.then_some(bytes)
    }

    pub fn word(self, address: u32) -> Option<u32> {
        self.bytes(address).map(u32::from_le_bytes)
    }

    /// The word `offset` bytes into the structure at `base`.
    pub(super) fn field(self, base: u32, offset: u32) -> Option<u32> {
        self.word(base.checked_add(offset)?)
    }

    pub(super) fn byte(self, base: u32, offset: u32) -> Option<u8> {
        self.bytes(base.checked_add(offset)?).map(|[byte]| byte)
    }

    /// Like [`Self::field`], for a pointer to a structure. A null or wild one gives `None`.
    pub(super) fn pointer(self, base: u32, offset: u32) -> Option<u32> {
        let is_sound = |&it: &u32| it != 0 && it.is_multiple_of(4) && self.machine.is_memory(it);
        self.field(base, offset).filter(is_sound)
    }

    pub(super) fn task(self, base: u32, offset: u32) -> Option<Task> {
        self.pointer(base, offset).map(Task)
    }

    /// The string in the array at `address`, unless it is empty.
    pub(super) fn text(self, address: u32, max_bytes: u32) -> Option<String> {
        let bytes = (0..max_bytes.min(MAX_NAME_BYTES))
            .map_while(|at| self.byte(address, at).filter(|&it| it != 0));
        let bytes = Vec::from_iter(bytes);
        (address != 0 && !bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into_owned())
    }

    /// The string that a member points to.
    pub(super) fn text_behind(self, base: u32, offset: u32) -> Option<String> {
        self.text(self.field(base, offset)?, MAX_NAME_BYTES)
    }

    /// The nodes of a list from `first` on, until it ends or comes round. Each links to the next at
    /// the offset `next`.
    pub(super) fn list(self, first: u32, next: u32) -> impl Iterator<Item = u32> {
        let following = move |&node: &u32| {
            self.pointer(node, next)
                .filter(|&it| it != first && it != node)
        };
        std::iter::successors(Some(first), following).take(MAX_NODES)
    }
}
