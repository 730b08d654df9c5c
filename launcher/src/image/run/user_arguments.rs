//! The user's own arguments for QEMU, and which parts of the machine they configure.

use std::ffi::OsString;

use crate::image::config::ImageSettings;
use crate::image::context::ImageContext;

/// The arguments that the user supplies for QEMU, in command-line order.
pub struct UserQemuArguments(Vec<OsString>);

impl UserQemuArguments {
    /// Returns the user's extra QEMU arguments for this run. On QEMU's command line, they come
    /// after the arguments that image-runner generates, or after those in `runner.command`.
    pub fn of(context: &ImageContext) -> Self {
        let settings = &context.settings;
        let for_this_kind = if context.is_test {
            &settings.test_args
        } else {
            &settings.run_args
        };
        Self::new(
            settings,
            &context.trailing_qemu_args,
            for_this_kind.as_deref().unwrap_or_default(),
        )
    }

    /// Returns the user's QEMU arguments, without those that apply only to tests or only to other
    /// runs. `late` holds the QEMU arguments from the environment, which go last.
    pub fn of_any_run(settings: &ImageSettings, late: &[OsString]) -> Self {
        Self::new(settings, late, &[])
    }

    fn new(settings: &ImageSettings, late: &[OsString], for_this_kind: &[String]) -> Self {
        let for_all = settings.qemu_args.as_deref().unwrap_or_default();
        Self(late.to_vec()).after(for_all.iter().chain(for_this_kind))
    }

    /// If the setting `runner.command` is present, prepends its arguments.
    pub fn after_command(self, settings: &ImageSettings) -> Self {
        match &settings.run_command {
            Some(command) => self.after(&command.rest),
            None => self,
        }
    }

    /// Returns a copy with `earlier` prepended.
    pub fn after(&self, earlier: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let mut words: Vec<OsString> = earlier.into_iter().map(Into::into).collect();
        words.extend_from_slice(&self.0);
        Self(words)
    }

    pub fn words(&self) -> &[OsString] {
        &self.0
    }

    /// Returns whether one of `options` is present. QEMU accepts an option with one dash or two.
    pub fn has_option(&self, options: &[&str]) -> bool {
        let mut names = self.0.iter().filter_map(option_name);
        names.any(|name| options.contains(&name))
    }

    /// Returns whether any argument contains `text`.
    pub fn contains_text(&self, text: &str) -> bool {
        self.0
            .iter()
            .any(|word| word.to_string_lossy().contains(text))
    }

    pub fn selects_firmware(&self) -> bool {
        self.has_option(&["bios", "pflash"]) || self.contains_text("if=pflash")
    }

    /// Returns the names of the accelerators that the arguments select, including fallbacks.
    pub fn accelerators(&self) -> Vec<String> {
        let mut names = Vec::new();
        let mut previous_option = None;
        for word in &self.0 {
            let text = word.to_string_lossy();
            if let Some(list) = accelerator_list(previous_option, &text) {
                names.extend(list.split(':').map(String::from));
            }
            previous_option = option_name(word);
            if previous_option == Some("enable-kvm") {
                names.push("kvm".into());
            } else if previous_option == Some("icount") {
                // `-icount` implies TCG, because only TCG can count instructions.
                names.push("tcg".into());
            }
        }
        names
    }

    pub fn attaches_debugcon(&self) -> bool {
        self.has_option(&["debugcon"]) || self.contains_text("isa-debugcon")
    }

    /// Returns whether the arguments connect a device to stdio. QEMU allows only one such device.
    pub fn uses_stdio(&self) -> bool {
        let names_stdio = |word: &OsString| {
            word.to_string_lossy()
                .split([',', ':'])
                .any(|part| part == "stdio")
        };
        self.has_option(&["nographic"]) || self.0.iter().any(names_stdio)
    }
}

/// Returns the accelerator list that the argument `word` sets, if any. The list is either the start
/// of the value of `-accel`, or follows `accel=` anywhere in `word`, as in
/// `-machine q35,accel=kvm:tcg`.
fn accelerator_list<'a>(previous_option: Option<&str>, word: &'a str) -> Option<&'a str> {
    let start = match word.split_once("accel=") {
        Some((_, value)) => value,
        None if previous_option == Some("accel") => word,
        None => return None,
    };
    start.split([',', ' ']).next()
}

fn option_name(word: &OsString) -> Option<&str> {
    Some(word.to_str()?.strip_prefix('-')?.trim_start_matches('-'))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::image::fixture::ContextFixture;

    #[test]
    fn arguments_are_ordered_from_general_to_specific() {
        let settings = "runner.qemu.extra-args = ['always']\n\
                        test.extra-args = ['test']\nrun.extra-args = ['run']";
        let mut fixture = ContextFixture::program(Arch::Amd64, settings);
        let context = &mut fixture.context;
        context.trailing_qemu_args = vec!["last".into()];
        assert_eq!(
            UserQemuArguments::of(context).words(),
            ["always", "run", "last"]
        );
        context.is_test = true;
        assert_eq!(
            UserQemuArguments::of(context).words(),
            ["always", "test", "last"]
        );
    }

    #[test]
    fn every_way_to_select_an_accelerator_is_recognised() {
        for (line, expected) in [
            ("-accel tcg,thread=single", &["tcg"][..]),
            ("--enable-kvm", &["kvm"]),
            ("-machine q35,accel=kvm:tcg,smm=off", &["kvm", "tcg"]),
            ("-icount shift=0", &["tcg"]),
            ("-name kvm", &[]),
        ] {
            let arguments = UserQemuArguments(line.split(' ').map(OsString::from).collect());
            assert_eq!(arguments.accelerators(), expected, "{line}");
        }
    }
}
