//! Faults on the host during a run: full disks, and processes that are killed or stopped.

mod full_disks;
mod interruptions;
