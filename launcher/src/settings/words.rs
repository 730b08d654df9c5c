//! Cutting the text of a variable or an args file into words.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::flags::Effect;
use super::parse::{self, Word};
use crate::error::{Context, Result};

type Parsed<T> = Result<T, String>;
pub type Variables<'a> = &'a dyn Fn(&OsStr) -> Option<OsString>;

/// Splits as a shell does, with quotes and backslashes.
pub fn split(text: &[u8]) -> Parsed<Vec<OsString>> {
    let words = shlex::bytes::split(text).ok_or("a quote is not closed")?;
    Ok(words.into_iter().map(OsString::from_vec).collect())
}

/// The words of the args file `name`.
pub fn of_file(name: &str, bytes: &[u8], variables: Variables<'_>) -> Result<Vec<Word>> {
    let text = decode(bytes).context("read", name)?.replace("\r\n", "\n");
    let mut words = Vec::new();
    let mut wants_value = false;
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let source = format!("{name}:{}", index + 1);
        let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'));
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let texts = of_line(line, wants_value, variables).context("read", &source)?;
        wants_value = !wants_value && matches!(&texts[..], [flag] if takes_value(flag.as_bytes()) == Some(true));
        words.extend(texts.into_iter().map(|text| Word { text, source: source.clone() }));
    }
    Ok(words)
}

/// UTF-8, or the UTF-16 that Windows saves.
fn decode(bytes: &[u8]) -> Parsed<String> {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let (units, odd) = bytes.as_chunks::<2>();
        let text = String::from_utf16(&units.iter().map(|&pair| unit(pair)).collect::<Vec<u16>>()).ok();
        text.filter(|_| odd.is_empty()).ok_or_else(|| "it is not valid UTF-16".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => wide(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => wide(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.into()).map_err(|error| {
            let line = 1 + memchr::memchr_iter(b'\n', &bytes[..error.utf8_error().valid_up_to()]).count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    if text.contains('\0') { Err("it holds NUL bytes; save it as UTF-8 text".into()) } else { Ok(text) }
}

/// For a known flag without `=value`: whether it takes one.
fn takes_value(word: &[u8]) -> Option<bool> {
    let (name, None) = parse::as_flag(word)? else { return None };
    parse::find(name).map(|flag| matches!(flag.effect, Effect::Takes(..)))
}

/// A line is one argument, or one flag with its value. The value may hold spaces without quotes.
fn of_line(line: &str, is_value: bool, variables: Variables<'_>) -> Parsed<Vec<OsString>> {
    if is_value || !line.starts_with('-') {
        let word = value(line, variables)?;
        return Ok(vec![word]);
    }
    let (name, rest) = line.split_at(line.find(|c: char| c == '=' || c.is_whitespace()).unwrap_or(line.len()));
    let rest = rest.trim_start();
    if rest.is_empty() || rest.starts_with('#') {
        return Ok(vec![name.into()]);
    }
    let rest = rest.strip_prefix('=').map_or(rest, str::trim_start);
    let is_flag = |word: &str| parse::as_flag(word.as_bytes()).is_some_and(|(name, _)| parse::find(name).is_some());
    let may_hold_flags = rest.starts_with(['"', '\'']) || name.to_lowercase().contains("qemu");
    if let Some(second) = rest.split_whitespace().find(|word| !may_hold_flags && is_flag(word)) {
        return Err(format!("{second} needs a line of its own, or quotes if it is part of the value"));
    }
    let mut word = OsString::from(format!("{name}="));
    word.push(value(rest, variables)?);
    Ok(vec![word])
}

/// Removes quotes from around the text or from around what follows its `=`, and a comment from after it.
fn value(text: &str, variables: Variables<'_>) -> Parsed<OsString> {
    const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('\u{201c}', '\u{201d}'), ('\u{2018}', '\u{2019}')];
    let opens = |text: &str| QUOTES.iter().find(|(open, _)| text.starts_with(*open)).copied();
    let name = text.find('=').filter(|&equals| opens(text).is_none() && !text[..equals].contains(char::is_whitespace));
    let (head, tail) = text.split_at(name.map_or(0, |equals| equals + 1));
    let Some((open, close)) = opens(tail) else {
        let comment = text.match_indices('#').find(|(at, _)| text[..*at].ends_with(char::is_whitespace));
        return expand(text[..comment.map_or(text.len(), |(at, _)| at)].trim_end(), variables);
    };
    let (inside, after) = tail[open.len_utf8()..].split_once(close).ok_or("a quote is not closed")?;
    if !after.trim_start().is_empty() && !after.trim_start().starts_with('#') {
        return Err(format!("`{}` follows the closing quote; put the whole value in quotes", after.trim()));
    }
    let mut value = expand(head, variables)?;
    value.push(if open == '\'' { inside.into() } else { expand(inside, variables)? });
    Ok(value)
}

/// Replaces `$NAME` and `${NAME}`. `$$` is a dollar sign.
fn expand(mut text: &str, variables: Variables<'_>) -> Parsed<OsString> {
    let mut result = OsString::new();
    while let Some((before, after)) = text.split_once('$') {
        result.push(before);
        let (name, rest) = match after.strip_prefix('{') {
            Some(braced) => braced.split_once('}').ok_or("`${` is not closed")?,
            None => after.split_at(after.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(after.len())),
        };
        text = rest;
        if name.is_empty() {
            result.push("$");
            text = rest.strip_prefix('$').unwrap_or(rest);
        } else {
            result.push(variables(name.as_ref()).ok_or_else(|| format!("the variable {name} is not set"))?);
        }
    }
    result.push(text);
    Ok(result)
}
