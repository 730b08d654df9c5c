//! Expands `{{NAME}}` and `$NAME` in a bootloader's configuration file.

use std::collections::BTreeMap;

use super::spelling::nearest;

/// Replaces each variable with its value. Values are not expanded again. An unknown `$NAME` is
/// kept, because it may be one of the bootloader's own variables. An unknown `{{NAME}}` is an
/// error.
pub fn expand(mut text: &str, variables: &BTreeMap<String, String>) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some(start) = text.find(['{', '$']) {
        expanded.push_str(&text[..start]);
        text = &text[start..];
        if let Some(reference) =
            VariableReference::braced(text).or_else(|| VariableReference::bare(text))
        {
            if let Some(value) = variables.get(reference.name) {
                expanded.push_str(value);
                text = reference.rest;
                continue;
            }
            if text.starts_with('{') && is_name(reference.name) {
                return Err(unknown(reference.name, variables));
            }
        }
        // This `{` or `$` does not start a known variable, so copy it unchanged.
        expanded.push_str(&text[..1]);
        text = &text[1..];
    }
    Ok(expanded + text)
}

/// A `{{NAME}}` or `$NAME` that was parsed from the start of some template text. `NAME` is not
/// necessarily a defined variable.
struct VariableReference<'a> {
    name: &'a str,
    /// The template text that follows the `{{NAME}}` or `$NAME`.
    rest: &'a str,
}

impl<'a> VariableReference<'a> {
    /// Parses `{{NAME}}`.
    fn braced(text: &'a str) -> Option<Self> {
        let (name, rest) = text.strip_prefix("{{")?.split_once("}}")?;
        Some(Self {
            name: name.trim(),
            rest,
        })
    }

    /// Parses `$NAME`.
    fn bare(text: &'a str) -> Option<Self> {
        let text = text.strip_prefix('$')?;
        let end = text.find(|character| !is_name_character(character));
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        Some(Self { name, rest })
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(is_name_character)
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

fn unknown(name: &str, variables: &BTreeMap<String, String>) -> String {
    let meant = nearest(name, variables.keys().map(String::as_str));
    format!("there is no variable `{name}`; did you mean `{meant}`?")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variables() -> BTreeMap<String, String> {
        [("A", "$AB"), ("AB", "é")]
            .map(|(name, value)| (name.into(), value.into()))
            .into()
    }

    #[test]
    fn any_sequence_of_pieces_expands_piece_by_piece() {
        let pieces = [
            ("{{A}}", "$AB"),
            ("{{ AB }}", "é"),
            ("$A/", "$AB/"),
            ("$AB ", "é "),
            ("$ABC ", "$ABC "),
            ("${A}", "${A}"),
            ("{ ", "{ "),
            ("$ ", "$ "),
            ("ü\n", "ü\n"),
        ];
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..1000 {
            let (text, expected): (String, String) =
                (0..8).filter_map(|_| random.choice(pieces)).unzip();
            assert_eq!(expand(&text, &variables()), Ok(expected), "{text}");
        }
    }

    #[test]
    fn an_unknown_name_in_braces_is_reported() {
        assert_eq!(
            expand("{{ABC}}", &variables()).unwrap_err(),
            "there is no variable `ABC`; did you mean `AB`?"
        );
    }
}
