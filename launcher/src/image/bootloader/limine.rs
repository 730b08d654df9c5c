//! Booting through Limine, whose files come from a local directory or from a tag of its git
//! repository.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::interface::Bootloader;
use super::layout::{has_bios_code, kernel_in_boot, uefi_name, user_config};
use crate::cache::CacheKey;
use crate::error::{Context as _, Error, Result};
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;
use crate::image::format::ImageMedium;
use crate::image::{store, tool};

const DEFAULT_REPOSITORY: &str = "https://github.com/limine-bootloader/limine.git";
const DEFAULT_VERSION: &str = "v8.x-binary";
const DEFAULT_CONFIG: &str = "\
timeout: 0

/{{EXECUTABLE_NAME}}
    protocol: limine
    kernel_path: boot():/boot/{{EXECUTABLE_NAME}}
    cmdline: {{CMDLINE}}
";

/// The [`Bootloader`] implementation that adds the Limine bootloader to an image. The setting
/// `bootloader.kind = "limine"` selects it.
pub struct Limine;

impl Bootloader for Limine {
    fn files(&self, context: &ImageContext, medium: ImageMedium) -> Result<ImageFiles> {
        let mut files = kernel_in_boot(context, medium)?;
        let config = match user_config(context, "limine.conf")? {
            Some(config) => config,
            None => context.expand(DEFAULT_CONFIG)?,
        };
        files.add_bytes(config_name(context), config)?;
        let release = release(context)?;
        let add = |files: &mut ImageFiles, directory: &str, name: &str| {
            files.add(
                &format!("{directory}/{name}"),
                released_file(&release, name)?,
            )
        };
        if has_bios_code(context, medium) {
            add(&mut files, "/", "limine-bios.sys")?;
            if medium == ImageMedium::Cdrom {
                add(&mut files, "/", "limine-bios-cd.bin")?;
                files.set_bios_cd_boot("limine-bios-cd.bin");
            }
        }
        if context.boot_type().needs_uefi() {
            add(&mut files, "EFI/BOOT", uefi_name(context.arch()))?;
            if medium == ImageMedium::Cdrom {
                add(&mut files, "/", "limine-uefi-cd.bin")?;
                files.set_uefi_cd_boot("limine-uefi-cd.bin");
            }
        }
        Ok(files)
    }

    fn install(&self, context: &ImageContext, medium: ImageMedium, image: &Path) -> Result<()> {
        if medium == ImageMedium::Disk && has_bios_code(context, medium) {
            let mut limine = Command::new(installer(context)?);
            limine.arg("bios-install").arg(image);
            tool::run(&mut limine, "install", "Limine")?;
        }
        Ok(())
    }
}

/// Returns the name of Limine's configuration file in the image. Before Limine 8 the file was
/// called `limine.cfg`, and had another syntax.
fn config_name(context: &ImageContext) -> &'static str {
    match &context.settings.config_file {
        Some(path) if path.ends_with("limine.cfg") => "limine.cfg",
        _ => "limine.conf",
    }
}

fn released_file(release: &Path, name: &str) -> Result<PathBuf> {
    let file = release.join(name);
    if !file.is_file() {
        let error = Error::new("find", name, format!("it is not in {}", release.display()));
        let remedy = "use a binary release of Limine, such as the tag v8.4.0-binary";
        return Err(error.with_remedy(remedy));
    }
    Ok(file)
}

/// Returns the directory of Limine's binary release, which is fetched on first use.
fn release(context: &ImageContext) -> Result<PathBuf> {
    let settings = &context.settings;
    if let Some(directory) = &settings.limine_path {
        return Ok(context.project.resolve(directory));
    }
    let repository = settings
        .limine_repository
        .as_deref()
        .unwrap_or(DEFAULT_REPOSITORY);
    let version = settings
        .limine_version
        .as_deref()
        .unwrap_or(DEFAULT_VERSION);
    let key = CacheKey::default().with(repository).with(version);
    store::cached(context, "limine", &key, |directory| {
        fetch(context, repository, version, directory)
    })
}

fn fetch(context: &ImageContext, repository: &str, version: &str, directory: &Path) -> Result<()> {
    context.progress(format!("fetching Limine {version} from {repository}"));
    let mut git = Command::new(tool::find(&["git"], "git")?);
    git.args(["clone", "--quiet", "--depth=1", "--branch", version]);
    git.arg("--").arg(repository).arg(directory);
    // If image-runner runs inside a git hook, these variables are set and would make the clone
    // operate on the user's own repository, so remove them.
    for variable in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE"] {
        git.env_remove(variable);
    }
    git.env("GIT_TERMINAL_PROMPT", "0");
    git.current_dir(context.workspace_root());
    let remedy = "name a tag in `bootloader.limine.version`, \
                  or an unpacked release in `bootloader.limine.path`";
    tool::run(&mut git, "fetch", format!("Limine {version}"))
        .map_err(|error| error.with_remedy(remedy))?;
    std::fs::remove_dir_all(directory.join(".git")).context("write", directory.display())
}

/// Returns the path of the `limine` command, which installs Limine's BIOS boot code in an image.
/// Limine's binary release ships the command only as C source, which this function compiles. A
/// distribution's package installs the command in `PATH` instead.
fn installer(context: &ImageContext) -> Result<PathBuf> {
    let release = release(context)?;
    let built = release.join("limine");
    if built.is_file() {
        return Ok(built);
    }
    let source = release.join("limine.c");
    if !source.is_file() {
        let remedy = format!("put it or limine.c in {}", release.display());
        return tool::find(&["limine"], "limine").map_err(|error| error.with_remedy(remedy));
    }
    let stamps = store::stamps_without(&release, &[".git"]);
    let key = CacheKey::default().with(format!("{stamps:?}"));
    store::cached(context, "limine-installer", &key, |program| {
        let mut cc = Command::new(tool::find(&["cc", "gcc", "clang"], "gcc")?);
        cc.args(["-std=c99", "-o"]).arg(program).arg(&source);
        tool::run(&mut cc, "compile", source.display())
    })
}
