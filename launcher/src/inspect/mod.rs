//! The stage that reads and checks the inputs of a run: the programs with their libraries, the
//! kernel with its modules, and the user. Bad input is refused here, before anything boots.

mod added;
mod before;
mod devices;
mod extras;
mod git;
mod inputs;
mod kernel;
mod kernel_install;
pub mod program;
mod programs;
pub mod runner;
mod shell;
mod user;

pub use added::CheckedAddedFile;
pub use before::BeforeCommand;
pub use devices::{BootMedium, DeviceSelection};
pub use git::TrustedGitRepositories;
pub use inputs::RunInputs;
pub use kernel::{Kernel, KernelImageChoice};
pub use kernel_install::{KernelInstall, ModuleDirectory};
pub use programs::InspectedPrograms;
pub use shell::Shell;
pub use user::User;
