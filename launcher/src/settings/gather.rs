//! Where the command's settings come from, and in which order.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::parse::{self, Setting, Word};
use super::spec::{ProgramSpec, Spec};
use super::{args_file, value};
use crate::error::{Context, Error, Result};
use crate::limits;

/// The settings of the `launcher` command, and each use of a flag, in order.
///
/// `package_of` gives the directory of the args files for a program that cargo runs.
pub fn gather(
    arguments: Vec<OsString>,
    package_of: impl Fn(&Path) -> Option<PathBuf>,
) -> Result<(Spec, Vec<Setting>)> {
    let words = words_from("command line", arguments);
    let (typed, rest) = parse::leading_flags(&words, Path::new(""))?;
    let program = ProgramSpec {
        path: rest.first().map(|word| PathBuf::from(&word.text)),
        args: rest.iter().skip(1).map(|word| word.text.clone()).collect(),
        as_runner: true,
        forward_signals: true,
        ..ProgramSpec::default()
    };

    let mut settings = Vec::new();
    // Help must work when nothing else does.
    let is_for_help = |setting: &Setting| ["help", "h", "version"].contains(&setting.flag.name);
    if !typed.iter().any(is_for_help) {
        let package = program.path.as_deref().and_then(package_of);
        settings.extend(from_variables()?);
        settings.extend(from_files(&package.unwrap_or_default())?);
    }
    settings.extend(typed);

    let mut spec = Spec {
        program,
        ..Spec::default()
    };
    for setting in &settings {
        setting.apply(&mut spec)?;
    }
    Ok((spec, settings))
}

fn words_from(source: &str, texts: Vec<OsString>) -> Vec<Word> {
    let word = |text: OsString| Word {
        text,
        source: source.into(),
    };
    texts.into_iter().map(word).collect()
}

fn from_variables() -> Result<Vec<Setting>> {
    let mut settings = Vec::new();
    if let Some(kernel) = std::env::var_os("QEMU_KERNEL") {
        let words = words_from("QEMU_KERNEL", vec!["-kernel".into(), kernel]);
        settings.extend(parse::only_flags(&words, Path::new(""))?);
    }
    for name in ["VIRTRUN_ARGS", "LAUNCHER_ARGS"] {
        let text = std::env::var_os(name).unwrap_or_default();
        let words = words_from(name, value::words(&text).context("read", name)?);
        settings.extend(parse::only_flags(&words, Path::new(""))?);
    }
    Ok(settings)
}

fn from_files(directory: &Path) -> Result<Vec<Setting>> {
    let mut settings = Vec::new();
    for name in [".virtrun-args", ".launcher-args"] {
        let path = directory.join(name);
        let content = read_trusted(&path)?;
        settings.extend(args_file::settings(&path, &content, &|name| {
            std::env::var_os(name)
        })?);
    }
    Ok(settings)
}

/// An args file can name any program as QEMU, so it must be the user's own, or root's.
fn read_trusted(path: &Path) -> Result<Vec<u8>> {
    let Ok(link) = path.symlink_metadata() else {
        return Ok(Vec::new());
    };
    // Opening a named pipe would otherwise wait for a writer.
    let opened = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path);
    let file = opened.context("read", path.display())?;
    let found = file.metadata().context("read", path.display())?;
    for owner in [found.uid(), link.uid()] {
        if owner != 0 && owner != rustix::process::geteuid().as_raw() {
            let error = Error::new(
                "trust",
                path.display(),
                format!("it belongs to user {owner}"),
            );
            return Err(
                error.with_remedy("make it your own with chown, or run in another directory")
            );
        }
    }
    if !found.is_file() || found.len() > limits::SETTINGS_BYTES {
        return Err(Error::new(
            "read",
            path.display(),
            "it is not a text file of at most 1 MiB",
        ));
    }
    let mut content = Vec::new();
    file.take(limits::SETTINGS_BYTES)
        .read_to_end(&mut content)
        .context("read", path.display())?;
    Ok(content)
}
