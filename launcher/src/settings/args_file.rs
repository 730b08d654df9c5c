//! Parsing args files, such as `.launcher-args`, which hold launcher flags. Each line has one
//! argument, or one flag with its value.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::encoding::decode;
use super::flags;
use super::parse::{self, Argument, FlagOccurrence, RawFlag};
use super::value::ParseResult;
use crate::error::{Error, Result, printable};
use crate::limits;

/// A function that returns the value of an environment variable.
pub type EnvLookup<'a> = &'a dyn Fn(&OsStr) -> Option<OsString>;

/// Parses the `content` of the args file at `path` into flags.
pub fn settings(path: &Path, content: &[u8], lookup: EnvLookup<'_>) -> Result<Vec<FlagOccurrence>> {
    let name = path.to_string_lossy();
    let text = decode(content)
        .map_err(|(line, cause)| Error::new("read", format_args!("{name}:{line}"), cause))?;
    let expander = VariableExpander {
        lookup,
        budget: Cell::new(limits::EXPANDED_BYTES),
    };
    let words = words(&name, &text.replace("\r\n", "\n"), &expander)?;
    parse::only_flags(&words, path.parent().unwrap_or(path))
}

/// Converts each line of the file `name` into one argument, skipping blank lines and comments.
fn words(name: &str, text: &str, expander: &VariableExpander<'_>) -> Result<Vec<Argument>> {
    let mut words = Vec::new();
    // Set if the previous line was a flag without its value, so that the current line is that
    // value.
    let mut pending_flag: Option<String> = None;
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let line = line.trim_matches(is_invisible);
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let source = format!("{name}:{}", index + 1);
        let word = match &pending_flag {
            Some(flag) => value_on_next_line(flag, line, expander),
            None => argument(line, expander),
        };
        let word = word.map_err(|cause| Error::new("read", &source, printable(&cause)))?;
        let needs_value = pending_flag.is_none() && lacks_its_value(word.as_bytes());
        pending_flag = needs_value.then(|| word.to_string_lossy().into_owned());
        words.push(Argument { text: word, source });
    }
    Ok(words)
}

/// Returns whether `character` is white space, a byte-order mark, a zero-width space, or the
/// end-of-file mark of DOS.
fn is_invisible(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

fn is_flag(word: &str) -> bool {
    RawFlag::of(word.as_bytes()).is_some_and(|syntax| flags::find(syntax.name).is_some())
}

/// Returns whether `flag` takes QEMU arguments, which may be spelled like the launcher's own flags.
fn is_for_qemu(flag: &str) -> bool {
    flag.to_lowercase().contains("qemu")
}

/// Returns whether `flag` is `-before`. Its value is a command line, which may contain words such
/// as `-h` that look like launcher flags.
fn is_before(flag: &str) -> bool {
    flags::normalize(flag.as_bytes()) == "before"
}

/// Returns whether `word` is a flag that needs a value and has no `=value` attached.
fn lacks_its_value(word: &[u8]) -> bool {
    match RawFlag::of(word) {
        Some(RawFlag {
            name,
            attached: None,
        }) => flags::find(name).is_some_and(|flag| flag.takes_value()),
        _ => false,
    }
}

/// Parses `line` as the value of the `flag` on the previous line.
fn value_on_next_line(
    flag: &str,
    line: &str,
    expander: &VariableExpander<'_>,
) -> ParseResult<OsString> {
    let first = line.split_whitespace().next().unwrap_or_default();
    if is_flag(first) && !is_for_qemu(flag) {
        return Err(format!(
            "{flag} on the line before needs a value; if this line is its value, put it in quotes"
        ));
    }
    value(line, expander)
}

/// Converts a line into one argument. A flag's value may contain spaces without quotes.
fn argument(line: &str, expander: &VariableExpander<'_>) -> ParseResult<OsString> {
    if !line.starts_with('-') {
        return value(line, expander);
    }
    let name_end = line.find(|c: char| c == '=' || c.is_whitespace());
    let (name, rest) = line.split_at(name_end.unwrap_or(line.len()));
    let rest = rest.trim_start();
    if rest.is_empty() || rest.starts_with('#') {
        return Ok(name.into());
    }
    let rest = rest.strip_prefix('=').map_or(rest, str::trim_start);
    let may_hold_flags = rest.starts_with(['"', '\'']) || is_for_qemu(name) || is_before(name);
    if !may_hold_flags && let Some(second) = rest.split_whitespace().find(|word| is_flag(word)) {
        return Err(format!(
            "{second} needs a line of its own, or quotes if it is part of the value"
        ));
    }
    let mut word = OsString::from(format!("{name}="));
    word.push(value(rest, expander)?);
    Ok(word)
}

/// Parses a value: removes the quotes around `text`, or around the part after its `=`, drops a
/// trailing comment, and expands variables outside single quotes.
fn value(text: &str, expander: &VariableExpander<'_>) -> ParseResult<OsString> {
    let (name, rest) = split_assignment(text);
    let mut characters = rest.chars();
    let Some(closing) = characters.next().and_then(closing_quote) else {
        return expander.expand(without_comment(text));
    };
    let (inside, after) = characters
        .as_str()
        .split_once(closing)
        .ok_or("a quote is not closed")?;
    let after = after.trim();
    if !after.is_empty() && !after.starts_with('#') {
        return Err(format!(
            "`{after}` follows the closing quote; put the whole value in quotes"
        ));
    }
    let mut value = expander.expand(name)?;
    if closing == '\'' {
        value.push(inside);
    } else {
        value.push(expander.expand(inside)?);
    }
    Ok(value)
}

/// Splits `text` after a leading `NAME=`. Without such a prefix, the first part is empty.
fn split_assignment(text: &str) -> (&str, &str) {
    let is_quoted = text.chars().next().and_then(closing_quote).is_some();
    match text.find('=') {
        Some(equals) if !is_quoted && !text[..equals].contains(char::is_whitespace) => {
            text.split_at(equals + 1)
        }
        _ => ("", text),
    }
}

fn closing_quote(opening: char) -> Option<char> {
    match opening {
        '"' | '\'' => Some(opening),
        // The typographic quotes that a word processor inserts.
        '\u{201c}' => Some('\u{201d}'),
        '\u{2018}' => Some('\u{2019}'),
        _ => None,
    }
}

fn without_comment(text: &str) -> &str {
    let mut before_each_hash = text.match_indices('#').map(|(at, _)| &text[..at]);
    before_each_hash
        .find(|before| before.ends_with(char::is_whitespace))
        .unwrap_or(text)
        .trim_end()
}

/// Expands the environment variables in one args file, up to a total size.
struct VariableExpander<'a> {
    lookup: EnvLookup<'a>,
    /// The number of bytes that expansions may still add. Without a limit, a short file could
    /// exhaust memory by naming a long variable many times.
    budget: Cell<usize>,
}

impl VariableExpander<'_> {
    /// Replaces `$NAME` and `${NAME}`. `$$` is a dollar sign.
    fn expand(&self, mut text: &str) -> ParseResult<OsString> {
        let mut result = OsString::new();
        while let Some((before, after)) = text.split_once('$') {
            result.push(before);
            let (name, rest) = match after.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("`${` is not closed")?,
                None => {
                    let end = after.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                    after.split_at(end.unwrap_or(after.len()))
                }
            };
            if name.is_empty() {
                result.push("$");
                text = rest.strip_prefix('$').unwrap_or(rest);
            } else {
                result.push(self.get(name)?);
                text = rest;
            }
        }
        result.push(text);
        Ok(result)
    }

    fn get(&self, name: &str) -> ParseResult<OsString> {
        let Some(value) = (self.lookup)(name.as_ref()) else {
            return Err(format!("the variable {name} is not set"));
        };
        let Some(budget) = self.budget.get().checked_sub(value.len()) else {
            let max = limits::EXPANDED_BYTES >> 20;
            return Err(format!("its variables expand to more than {max} MiB"));
        };
        self.budget.set(budget);
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Parses an args file, and returns its flags as `name=value`, or the error's message.
    fn parse(content: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
        let lookup = |name: &OsStr| match name.to_str() {
            Some("A") => Some("one two".into()),
            Some("LONG") => Some("x".repeat(limits::EXPANDED_BYTES / 2 + 1).into()),
            _ => None,
        };
        let text =
            |setting: &FlagOccurrence| format!("{}={}", setting.flag.name, setting.value.display());
        match settings("args".as_ref(), content.as_ref(), &lookup) {
            Ok(settings) => Ok(settings.iter().map(text).collect()),
            Err(error) => Err(error.to_string()),
        }
    }

    #[test]
    fn a_value_may_follow_a_space_an_equals_sign_or_a_line_break() {
        for content in [
            "-append a b",
            "-append=a b",
            "-append = a b # comment",
            "# comment\r\n\r\n-append\r\n  a b\r\n",
            "-append \"a b\"",
            "\u{feff}-append \u{201c}a b\u{201d}",
        ] {
            assert_eq!(parse(content).unwrap(), ["append=a b"], "{content}");
        }
    }

    #[test]
    fn variables_expand_except_in_single_quotes() {
        let parsed = parse("-env B=$A/${A}$$\n-env C='$A'\n-env D=\"$A\"").unwrap();
        assert_eq!(
            parsed,
            ["env=B=one two/one two$", "env=C=$A", "env=D=one two"]
        );
    }

    #[test]
    fn mistakes_are_reported_with_their_line() {
        for (line, cause) in [
            ("-smp 2 -net", "-net needs a line of its own"),
            ("-append \"a", "a quote is not closed"),
            ("-append $UNSET", "the variable UNSET is not set"),
            ("-append $LONG$LONG", "its variables expand to more than"),
            ("-append a\0", "it holds NUL bytes"),
        ] {
            let message = parse(format!("-cold\n{line}")).unwrap_err();
            assert!(message.contains(&format!("args:2: {cause}")), "{message}");
        }
    }

    #[test]
    fn only_qemu_and_set_up_commands_take_values_that_look_like_flags() {
        assert!(
            parse("-kernel\n-net")
                .unwrap_err()
                .contains("needs a value")
        );
        let parsed = parse("-qemuArg\n-cpu\n-before df -h").unwrap();
        assert_eq!(parsed, ["qemuArg=-cpu", "before=df -h"]);
    }

    #[test]
    fn utf16_is_read_in_both_byte_orders_with_or_without_a_mark() {
        for text in ["-smp 2\r\n", "\u{feff}-smp 2\r\n"] {
            for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(to_bytes).collect();
                assert_eq!(parse(bytes).unwrap(), ["smp=2"]);
            }
        }
    }
}
