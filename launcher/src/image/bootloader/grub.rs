//! Booting through the GRUB that the host's distribution has installed.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::interface::Bootloader;
use super::layout::{has_bios_code, kernel_in_boot, uefi_path, user_config};
use crate::arch::Arch;
use crate::cache::{CacheKey, FileStamp};
use crate::error::{Context as _, Error, Result};
use crate::image::context::ImageContext;
use crate::image::executable::{ExecutableKind, MultibootVersion};
use crate::image::files::ImageFiles;
use crate::image::format::{ImageMedium, PARTITION_START, SECTOR};
use crate::image::{store, tool};

/// The modules that GRUB needs to find `grub.cfg`. GRUB loads all others from the image on demand.
const CORE_MODULES: [&str; 6] = [
    "fat",
    "iso9660",
    "part_msdos",
    "part_gpt",
    "search",
    "normal",
];
/// The script that GRUB runs first, to find the volume with `grub.cfg`. The search is needed on a
/// CD, where UEFI starts GRUB from a small FAT volume that holds neither `grub.cfg` nor GRUB's
/// modules.
const EARLY_CONFIG: &str = "\
search --no-floppy --file --set=root /boot/grub/grub.cfg
set prefix=($root)/boot/grub
";
const BIOS_PLATFORM: &str = "i386-pc";
const CD_BOOT_IMAGE: &str = "boot/grub/eltorito.img";
/// The size of the code area of a master boot record. The disk signature and the partition table
/// follow it.
const BOOT_CODE_SIZE: usize = 440;

/// The [`Bootloader`] implementation that adds the host's GRUB to an image. The setting
/// `bootloader.kind = "grub"` selects it.
pub struct Grub;

/// An installed build of GRUB for one kind of firmware, such as `i386-pc` or `x86_64-efi`.
struct GrubPlatform {
    name: &'static str,
    directory: PathBuf,
    mkimage: PathBuf,
}

impl Bootloader for Grub {
    fn files(&self, context: &ImageContext, medium: ImageMedium) -> Result<ImageFiles> {
        let mut files = kernel_in_boot(context, medium)?;
        let config = match user_config(context, "grub.cfg")? {
            Some(config) => config,
            None => default_config(context)?,
        };
        files.add_bytes("boot/grub/grub.cfg", config)?;
        if has_bios_code(context, medium) {
            let bios = GrubPlatform::bios(context)?;
            bios.add_modules(&mut files)?;
            if medium == ImageMedium::Cdrom {
                files.add(CD_BOOT_IMAGE, bios.core(context, "i386-pc-eltorito")?)?;
                files.set_bios_cd_boot(CD_BOOT_IMAGE);
            } else {
                files.extra_input_hash = context.cache.digest(&bios.core(context, bios.name)?)?;
            }
        }
        if context.boot_type().needs_uefi() {
            let uefi = GrubPlatform::uefi(context)?;
            uefi.add_modules(&mut files)?;
            let application = uefi.core(context, uefi.name)?;
            files.add(&uefi_path(context.arch()), application)?;
        }
        Ok(files)
    }

    /// Writes GRUB's boot sector and core image to a BIOS disk. Neither needs to be patched with a
    /// sector number: by default the boot sector loads sector 1. Sector 1 holds the start of the
    /// core image, and loads the rest.
    fn install(&self, context: &ImageContext, medium: ImageMedium, image: &Path) -> Result<()> {
        if medium != ImageMedium::Disk || !has_bios_code(context, medium) {
            return Ok(());
        }
        let bios = GrubPlatform::bios(context)?;
        let read = |path: PathBuf| fs::read(&path).context("read", path.display());
        let mut sector = read(bios.directory.join("boot.img"))?;
        sector.truncate(BOOT_CODE_SIZE);
        let core = read(bios.core(context, bios.name)?)?;
        if SECTOR + core.len() as u64 > PARTITION_START {
            let cause = "with its `modules` it does not fit before the partition";
            return Err(Error::new("install", "GRUB", cause));
        }
        let write = || {
            let disk = File::options().write(true).open(image)?;
            disk.write_all_at(&sector, 0)?;
            disk.write_all_at(&core, SECTOR)
        };
        write().context("write", image.display())
    }
}

impl GrubPlatform {
    fn bios(context: &ImageContext) -> Result<Self> {
        Self::find(context, BIOS_PLATFORM, "grub-pc-bin")
    }

    fn uefi(context: &ImageContext) -> Result<Self> {
        match context.arch() {
            Arch::Amd64 => Self::find(context, "x86_64-efi", "grub-efi-amd64-bin"),
            Arch::Arm64 => Self::find(context, "arm64-efi", "grub-efi-arm64-bin"),
            Arch::Riscv64 => Self::find(context, "riscv64-efi", "grub-efi-riscv64-bin"),
        }
    }

    fn find(context: &ImageContext, name: &'static str, package: &str) -> Result<Self> {
        let mkimage = tool::grub_mkimage()?;
        // `grub-mkimage` is installed as `PREFIX/bin/grub-mkimage`, so GRUB's installation prefix
        // is two levels up.
        let prefix = mkimage.ancestors().nth(2).unwrap_or(Path::new("/usr"));
        let roots = match &context.settings.grub_path {
            Some(named) => vec![context.project.resolve(named)],
            None => vec![
                prefix.join("lib/grub"),
                "/usr/lib/grub".into(),
                "/usr/share/grub2".into(),
            ],
        };
        for root in &roots {
            let directory = root.join(name);
            if directory.join("kernel.img").is_file() {
                return Ok(Self {
                    name,
                    directory,
                    mkimage,
                });
            }
        }
        let cause = format!("it is not in {}", roots[0].display());
        let error = Error::new("find", format!("GRUB for {name}"), cause);
        Err(error.with_remedy(tool::install(package)))
    }

    fn add_modules(&self, files: &mut ImageFiles) -> Result<()> {
        let items = fs::read_dir(&self.directory).context("read", self.directory.display())?;
        for item in items.flatten() {
            let name = item.file_name().to_string_lossy().into_owned();
            if name.ends_with(".mod") || name.ends_with(".lst") {
                files.add(&format!("boot/grub/{}/{name}", self.name), item.path())?;
            }
        }
        Ok(())
    }

    /// Returns the path of GRUB's core image, the part of GRUB that the firmware starts. The core
    /// image is built on first use.
    fn core(&self, context: &ImageContext, format: &str) -> Result<PathBuf> {
        let mut modules = CORE_MODULES.to_vec();
        if self.name == BIOS_PLATFORM {
            modules.push("biosdisk");
        }
        if let Some(chosen) = &context.settings.grub_modules {
            modules.extend(chosen.iter().map(String::as_str));
        }
        let kernel = self.directory.join("kernel.img");
        let stamp = FileStamp::of(&kernel.metadata().context("read", kernel.display())?);
        let key = CacheKey::default()
            .with(format)
            .with(modules.join(" "))
            .with(stamp.bytes());
        store::cached(context, "grub", &key, |core| {
            let early = core.with_extension("cfg");
            fs::write(&early, EARLY_CONFIG).context("write", early.display())?;
            let mut mkimage = Command::new(&self.mkimage);
            mkimage.args(["-O", format, "-p", "/boot/grub"]);
            mkimage.arg("-d").arg(&self.directory);
            mkimage.arg("-c").arg(early);
            mkimage.arg("-o").arg(core);
            mkimage.arg("--").args(modules);
            tool::run(&mut mkimage, "build", "GRUB")
        })
    }
}

/// Returns a `grub.cfg` that boots the executable at once, and powers off if that fails.
fn default_config(context: &ImageContext) -> Result<String> {
    let executable = &context.executable;
    let is_application = executable.kind == ExecutableKind::UefiApplication;
    let command = match executable.multiboot() {
        Some(MultibootVersion::V2) => "multiboot2",
        Some(MultibootVersion::V1) => "multiboot",
        None if is_application && context.boot_type().needs_uefi() => "chainloader",
        None => {
            return Err(executable.unbootable(
                "it has no Multiboot header for GRUB",
                "add one, or say how to load it in a `bootloader.config-file`",
            ));
        }
    };
    let mut words = vec![quoted(&format!("/boot/{}", executable.name))];
    words.extend(
        context
            .expand("{{CMDLINE}}")?
            .split_whitespace()
            .map(quoted),
    );
    let words = words.join(" ");
    Ok(format!("insmod all_video\n{command} {words}\nboot\nhalt\n"))
}

/// Quotes `word` for GRUB's script language.
fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}
