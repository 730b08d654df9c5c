//! Collects the command's settings from all their sources, in order of precedence.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::args_file::{self, EnvLookup};
use super::parse::{self, Argument, FlagOccurrence};
use super::spec::{ProgramSpec, Spec};
use super::value;
use crate::error::{Context, Error, Result};
use crate::limits;

/// Returns the settings of the `launcher` command, and every occurrence of a flag that produced
/// them, from the lowest precedence to the highest.
///
/// Args files, such as `.launcher-args`, are normally read from the current directory. If cargo is
/// running the program, `package_of` returns the package's directory, and they are read from there.
pub fn gather(
    arguments: Vec<OsString>,
    package_of: impl Fn(&Path) -> Option<PathBuf>,
) -> Result<(Spec, Vec<FlagOccurrence>)> {
    gather_with(arguments, &|name| std::env::var_os(name), package_of)
}

/// Like [`gather`], with `env` in place of this process's environment.
fn gather_with(
    arguments: Vec<OsString>,
    env: EnvLookup<'_>,
    package_of: impl Fn(&Path) -> Option<PathBuf>,
) -> Result<(Spec, Vec<FlagOccurrence>)> {
    let words = words_from("command line", arguments);
    let (command_line, rest) = parse::leading_flags(&words, Path::new(""))?;
    let program = ProgramSpec {
        path: rest.first().map(|word| PathBuf::from(&word.text)),
        args: rest.iter().skip(1).map(|word| word.text.clone()).collect(),
        as_runner: true,
        forward_signals: true,
        ..ProgramSpec::default()
    };

    let mut settings = Vec::new();
    let mut args_files = Vec::new();
    // With `-help` or `-version`, read no environment variables and no args files. Both flags must
    // work even if those contain an error.
    let is_for_help =
        |setting: &FlagOccurrence| ["help", "h", "version"].contains(&setting.flag.name);
    if !command_line.iter().any(is_for_help) {
        let package = program.path.as_deref().and_then(package_of);
        settings.extend(from_variables(env)?);
        args_files = find_args_files(&package.unwrap_or_default());
        settings.extend(from_files(&args_files, env)?);
    }
    settings.extend(command_line);

    let mut spec = Spec {
        program,
        ..Spec::default()
    };
    spec.command.args_files = args_files;
    for setting in &settings {
        setting.apply(&mut spec)?;
    }
    Ok((spec, settings))
}

fn words_from(source: &str, texts: Vec<OsString>) -> Vec<Argument> {
    let word = |text: OsString| Argument {
        text,
        source: source.into(),
    };
    texts.into_iter().map(word).collect()
}

fn from_variables(env: EnvLookup<'_>) -> Result<Vec<FlagOccurrence>> {
    let mut settings = Vec::new();
    if let Some(kernel) = env("QEMU_KERNEL".as_ref()) {
        let words = words_from("QEMU_KERNEL", vec!["-kernel".into(), kernel]);
        settings.extend(parse::only_flags(&words, Path::new(""))?);
    }
    for name in ["VIRTRUN_ARGS", "LAUNCHER_ARGS"] {
        let text = env(name.as_ref()).unwrap_or_default();
        let words = words_from(name, value::words(&text).context("read", name)?);
        settings.extend(parse::only_flags(&words, Path::new(""))?);
    }
    Ok(settings)
}

/// Returns the args files that exist in `directory`, in the order in which they apply.
fn find_args_files(directory: &Path) -> Vec<PathBuf> {
    let paths = [".virtrun-args", ".launcher-args"].map(|name| directory.join(name));
    let paths = paths.into_iter();
    paths
        .filter(|path| path.symlink_metadata().is_ok())
        .collect()
}

fn from_files(paths: &[PathBuf], env: EnvLookup<'_>) -> Result<Vec<FlagOccurrence>> {
    let mut settings = Vec::new();
    for path in paths {
        let content = read_trusted(path)?;
        settings.extend(args_file::settings(path, &content, env)?);
    }
    Ok(settings)
}

/// Reads a file of launcher flags, or returns no bytes if it does not exist. The file must belong
/// to the user or to root, because a `-qemuBin` flag in the file can make the launcher execute any
/// host program.
fn read_trusted(path: &Path) -> Result<Vec<u8>> {
    let Ok(link) = path.symlink_metadata() else {
        return Ok(Vec::new());
    };
    // Open without blocking, because the path might be a named pipe, and `open` would then wait for
    // a writer.
    let opened = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path);
    let file = opened.context("read", path.display())?;
    let metadata = file.metadata().context("read", path.display())?;
    for owner in [metadata.uid(), link.uid()] {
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
    if !metadata.is_file() || metadata.len() > limits::SETTINGS_BYTES {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Gathers the settings for `arguments`, given environment `variables` and args `files`.
    fn gather_from(
        variables: &[(&str, &str)],
        files: &[(&str, &str)],
        arguments: &str,
    ) -> Result<Spec> {
        let package = tempfile::tempdir().unwrap();
        for (name, content) in files {
            std::fs::write(package.path().join(name), content).unwrap();
        }
        let env = |wanted: &std::ffi::OsStr| {
            let variable = variables.iter().find(|(name, _)| wanted == *name);
            variable.map(|(_, value)| value.into())
        };
        let arguments = arguments.split_whitespace().map(Into::into).collect();
        Ok(gather_with(arguments, &env, |_| Some(package.path().into()))?.0)
    }

    #[test]
    fn each_source_overrides_those_before_it() {
        let variables = [
            ("LAUNCHER_ARGS", "-append 2"),
            ("VIRTRUN_ARGS", "-append 1 -kernel debian:second"),
            ("QEMU_KERNEL", "debian:first"),
        ];
        let files = [
            (".launcher-args", "-append 4"),
            (".virtrun-args", "-append 3"),
        ];
        let spec = gather_from(&variables, &files, "-append 5 program -append 6").unwrap();
        assert_eq!(spec.kernel.arguments, ["1", "2", "3", "4", "5"]);
        assert_eq!(spec.kernel.source, Some("debian:second".into()));
        assert_eq!(spec.program.args, ["-append", "6"]);
    }

    #[test]
    fn a_relative_path_starts_at_its_args_file_or_else_at_the_working_directory() {
        let files = [(".launcher-args", "-addFile a")];
        let added = gather_from(&[], &files, "-addFile b program")
            .unwrap()
            .files
            .added;
        assert!(added[0].host.is_absolute() && added[0].host.ends_with("a"));
        assert_eq!(added[1].host, Path::new("b"));
    }

    #[test]
    fn help_works_despite_an_invalid_variable() {
        let variables = [("LAUNCHER_ARGS", "-nonsense")];
        let error = gather_from(&variables, &[], "program").unwrap_err();
        assert!(error.to_string().contains("-nonsense (LAUNCHER_ARGS)"));
        assert!(gather_from(&variables, &[], "-help").unwrap().command.help);
    }

    #[test]
    fn fifty_thousand_variables_from_each_source_arrive_in_order() {
        let flags: String = (0..50_000).map(|n| format!("-env=V{n}=x\n")).collect();
        let files = [(".launcher-args", &*flags)];
        let arguments = format!("{flags} program");
        let spec = gather_from(&[("LAUNCHER_ARGS", &flags)], &files, &arguments).unwrap();
        assert_eq!(spec.program.env.len(), 150_000);
        assert_eq!(spec.program.env[149_999].name, "V49999");
    }
}
