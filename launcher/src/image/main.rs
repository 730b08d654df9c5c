//! The `image-runner` command.

fn main() -> std::process::ExitCode {
    sysinit_launcher::image::main()
}
