//! Parsing libtest's command-line arguments, and selecting tests by them.

use core::fmt;
use core::time::Duration;

use super::registry::TestCase;

pub const HELP: &str = "\
Usage: TESTS [OPTIONS] [FILTER...]

Runs the tests whose names hold one of the filters.

  --exact                 match whole names
  --skip FILTER           leave out the tests that match
  --ignored               run only the ignored tests
  --include-ignored       run the ignored tests too
  --exclude-should-panic  leave out the tests that should panic
  --list                  print the names, and run nothing
  --format FORMAT         pretty, terse or json
  --quiet, -q             the same as --format terse
  --nocapture             show the output of tests as it comes
  --show-output           show the output of tests that pass too
  --timeout SECONDS       the limit for each test, or 0 for none
";

/// The options that take a value. `--test-threads`, `--color` and `-Z` are accepted for
/// compatibility with libtest, and ignored.
const WITH_VALUE: [&str; 6] = [
    "--skip",
    "--format",
    "--timeout",
    "--test-threads",
    "--color",
    "-Z",
];

/// The report format that `--format` selects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReportFormat {
    #[default]
    Pretty,
    Terse,
    Json,
}

/// The test binary's parsed command-line options.
#[derive(Debug, Default)]
pub struct TestOptions<'a> {
    /// All command-line arguments, each NUL-terminated. Test name filters are parsed from this
    /// string whenever they are needed, so that no fixed-size array limits their number.
    words: &'a str,
    exact: bool,
    only_ignored: bool,
    include_ignored: bool,
    exclude_should_panic: bool,
    only_benchmarks: bool,
    pub help: bool,
    pub list: bool,
    pub no_capture: bool,
    pub show_output: bool,
    pub format: ReportFormat,
    /// The time limit for each test. Zero means no limit.
    pub timeout: Duration,
}

/// An invalid command-line argument, and what is wrong with it.
#[derive(Debug)]
pub struct UsageError<'a> {
    argument: &'a str,
    problem: &'static str,
}

impl<'a> UsageError<'a> {
    fn new(argument: &'a str, problem: &'static str) -> Self {
        Self { argument, problem }
    }
}

impl fmt::Display for UsageError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot use `{}`: {}", self.argument, self.problem)
    }
}

/// One command-line argument of the test binary: a test name filter, or an option.
enum ParsedArgument<'a> {
    Filter(&'a str),
    /// An option without a value.
    Flag(&'a str),
    Setting {
        name: &'a str,
        value: &'a str,
    },
}

/// Parses the NUL-terminated `words` into filters and options, and pairs each option with its
/// value.
fn arguments(words: &str) -> impl Iterator<Item = ParsedArgument<'_>> {
    let mut words = words.split_terminator('\0');
    let mut only_filters = false;
    core::iter::from_fn(move || {
        let mut word = words.next()?;
        if word == "--" && !only_filters {
            only_filters = true;
            word = words.next()?;
        }
        if only_filters || !word.starts_with('-') {
            return Some(ParsedArgument::Filter(word));
        }
        let name_and_value = if WITH_VALUE.contains(&word) {
            words.next().map(|value| (word, value))
        } else if let Some(value) = word.strip_prefix("-Z") {
            Some(("-Z", value))
        } else {
            word.split_once('=')
        };
        Some(match name_and_value {
            Some((name, value)) => ParsedArgument::Setting { name, value },
            None => ParsedArgument::Flag(word),
        })
    })
}

impl<'a> TestOptions<'a> {
    /// Parses the NUL-terminated arguments in `words`. `timeout` is the default for `--timeout`.
    pub fn parse(words: &'a str, timeout: Duration) -> Result<Self, UsageError<'a>> {
        let mut options = Self {
            words,
            timeout,
            ..Self::default()
        };
        for argument in arguments(words) {
            match argument {
                ParsedArgument::Filter(_) => {}
                ParsedArgument::Flag(name) => options.apply_flag(name)?,
                ParsedArgument::Setting { name, value } => options.apply_setting(name, value)?,
            }
        }
        if options.only_ignored && options.include_ignored {
            return Err(UsageError::new(
                "--ignored",
                "it contradicts --include-ignored",
            ));
        }
        Ok(options)
    }

    fn apply_flag(&mut self, name: &'a str) -> Result<(), UsageError<'a>> {
        match name {
            "--exact" => self.exact = true,
            "--ignored" => self.only_ignored = true,
            "--include-ignored" => self.include_ignored = true,
            "--exclude-should-panic" => self.exclude_should_panic = true,
            "--bench" => self.only_benchmarks = true,
            "--test" => self.only_benchmarks = false,
            "--help" | "-h" => self.help = true,
            "--list" => self.list = true,
            "--nocapture" | "--no-capture" => self.no_capture = true,
            "--show-output" => self.show_output = true,
            "--quiet" | "-q" => self.format = ReportFormat::Terse,
            _ if WITH_VALUE.contains(&name) => {
                return Err(UsageError::new(name, "it needs a value"));
            }
            _ => return Err(UsageError::new(name, "there is no such option; see --help")),
        }
        Ok(())
    }

    fn apply_setting(&mut self, name: &'a str, value: &'a str) -> Result<(), UsageError<'a>> {
        match name {
            "--format" => self.format = parse_format(value)?,
            "--timeout" => self.timeout = parse_seconds(value)?,
            _ if WITH_VALUE.contains(&name) => {}
            _ => {
                let problem = "no option of this name takes a value; see --help";
                return Err(UsageError::new(name, problem));
            }
        }
        Ok(())
    }

    /// Returns whether stdout is reserved for the JSON report. That is the case when tests are run
    /// with `--format json`.
    pub fn wants_records(&self) -> bool {
        self.format == ReportFormat::Json && !self.list && !self.help
    }

    /// Returns whether the filters select `test`. A selected test is either run or reported as
    /// ignored.
    pub fn selects(&self, test: &TestCase) -> bool {
        if self.only_ignored && test.ignored.is_none() {
            return false;
        }
        if self.exclude_should_panic && test.expected_panic.is_some() {
            return false;
        }
        self.selects_name(test.name())
    }

    fn selects_name(&self, test: &str) -> bool {
        let matches = |filter| {
            if self.exact {
                test == filter
            } else {
                test.contains(filter)
            }
        };
        let mut has_filter = false;
        let mut is_wanted = false;
        for argument in arguments(self.words) {
            match argument {
                ParsedArgument::Filter(filter) => {
                    has_filter = true;
                    is_wanted |= matches(filter);
                }
                ParsedArgument::Setting {
                    name: "--skip",
                    value,
                } if matches(value) => return false,
                _ => {}
            }
        }
        is_wanted || !has_filter
    }

    /// If `test` is to be reported as ignored, returns the reason, which may be empty. Returns
    /// `None` if the test is to run.
    pub fn ignores(&self, test: &TestCase) -> Option<&'static str> {
        let runs_ignored = self.only_ignored || self.include_ignored;
        match test.ignored {
            Some(reason) if !runs_ignored => Some(reason),
            _ if self.only_benchmarks => Some(""),
            _ => None,
        }
    }
}

fn parse_format(name: &str) -> Result<ReportFormat, UsageError<'_>> {
    match name {
        "pretty" => Ok(ReportFormat::Pretty),
        "terse" => Ok(ReportFormat::Terse),
        "json" => Ok(ReportFormat::Json),
        _ => Err(UsageError::new(
            name,
            "the formats are pretty, terse and json",
        )),
    }
}

fn parse_seconds(text: &str) -> Result<Duration, UsageError<'_>> {
    match text.parse::<u32>() {
        Ok(seconds) => Ok(Duration::from_secs(seconds.into())),
        Err(_) => Err(UsageError::new(text, "it is not a number of seconds")),
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::{String, ToString};
    use std::vec::Vec;

    use super::*;

    const NAMES: [&str; 4] = ["a", "a::b", "b::ab", "c"];

    fn some_names(random: &mut fastrand::Rng) -> Vec<&'static str> {
        let count = random.usize(..3);
        (0..count).filter_map(|_| random.choice(NAMES)).collect()
    }

    #[test]
    fn filters_and_skips_select_in_any_order() {
        let mut random = fastrand::Rng::with_seed(3);
        let tests =
            ["k::a", "k::a::b", "k::b::ab", "k::c"].map(|path| TestCase::new(path, "", || {}));
        for _ in 0..2000 {
            let filters = some_names(&mut random);
            let skips = some_names(&mut random);
            let exact = random.bool();
            let mut words = std::vec![String::from("--color\0c\0")];
            for filter in &filters {
                words.push(std::format!("{filter}\0"));
            }
            for skip in &skips {
                let separator = if random.bool() { '=' } else { '\0' };
                words.push(std::format!("--skip{separator}{skip}\0"));
            }
            if exact {
                words.push("--exact\0".into());
            }
            random.shuffle(&mut words);
            let words = words.concat();
            let options = TestOptions::parse(&words, Duration::ZERO).unwrap();
            for (test, name) in tests.iter().zip(NAMES) {
                let hits = |list: &[&str]| {
                    list.iter()
                        .any(|word| *word == name || !exact && name.contains(word))
                };
                assert_eq!(
                    options.selects(test),
                    (filters.is_empty() || hits(&filters)) && !hits(&skips),
                    "{words:?}"
                );
            }
        }
    }

    #[test]
    fn mistakes_are_explained() {
        for (words, expected) in [
            ("--exatc\0", "cannot use `--exatc`: there is no such option"),
            ("--skip\0", "cannot use `--skip`: it needs a value"),
            (
                "--list=yes\0",
                "cannot use `--list`: no option of this name takes a value",
            ),
            ("--format=xml\0", "cannot use `xml`: the formats are"),
            (
                "--timeout\0-1\0",
                "cannot use `-1`: it is not a number of seconds",
            ),
            (
                "--ignored\0--include-ignored\0",
                "cannot use `--ignored`: it contradicts",
            ),
        ] {
            let message = TestOptions::parse(words, Duration::ZERO)
                .unwrap_err()
                .to_string();
            assert!(message.starts_with(expected), "{message}");
        }
        assert!(
            !TestOptions::parse("--\0--list\0", Duration::ZERO)
                .unwrap()
                .list
        );
    }
}
