//! Every register of every device, against `docs/reference/devices.md`.

mod bench;
mod building;
mod environment;
mod flash;
mod locks;
mod mailbox;
mod timer;
mod uart;
