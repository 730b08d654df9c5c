//! `cargo xtask`.
fn main() -> anyhow::Result<()> {
    let qemu: Vec<_> = sysinit_launcher::Arch::ALL.iter().map(|&arch| xtask::packages::Package::qemu(arch)).collect();
    xtask::packages::install(&qemu)?;
    xtask::init::update()
}
