//! Every register of every device, against `docs/devices.md`.

mod bench;
mod building;
mod environment;
mod flash;
mod locks;
mod mailbox;
mod timer;
mod uart;
