//! Matching module names and aliases against glob patterns. A hyphen and an underscore are
//! equivalent in them.

/// Maps a hyphen to an underscore, as the kernel does in module names.
pub fn normalize(byte: u8) -> u8 {
    if byte == b'-' { b'_' } else { byte }
}

/// Returns whether two module names are the same.
pub fn is_same_name(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(&a, &b)| normalize(a) == normalize(b))
}

/// Returns whether `name` matches the glob `pattern`, which may contain `*`, `?` and sets such as
/// `[0-3A]` or `[!0]`.
pub fn matches(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // The backtracking point: the pattern after the most recent `*`, and the part of the name that
    // this `*` has not consumed.
    let mut last_star: Option<(&[u8], &[u8])> = None;
    loop {
        if let [b'*', after @ ..] = pattern {
            pattern = after;
            last_star = Some((pattern, name));
            continue;
        }
        let [byte, name_after @ ..] = name else {
            return pattern.is_empty();
        };
        if let Some(after) = match_element(pattern, *byte) {
            (pattern, name) = (after, name_after);
        } else if let Some((after_star, [_, uncovered @ ..])) = last_star {
            (pattern, name) = (after_star, uncovered);
            last_star = Some((pattern, name));
        } else {
            return false;
        }
    }
}

/// If the first element of `pattern` matches `byte`, returns the rest of the pattern.
fn match_element(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [b'[', b'!' | b'^', set @ ..] => match_set(set, normalize(byte), false),
        [b'[', set @ ..] => match_set(set, normalize(byte), true),
        [b'?', after @ ..] => Some(after),
        [first, after @ ..] => (normalize(*first) == normalize(byte)).then_some(after),
        [] => None,
    }
}

/// Matches `byte` against the bracket expression at the start of `set`, and on a match returns the
/// rest of the pattern. `wants_member` is false for a negated expression such as `[!0]`.
fn match_set(mut set: &[u8], byte: u8, wants_member: bool) -> Option<&[u8]> {
    let mut is_member = false;
    loop {
        let (low, high, after) = match set {
            [b']', after @ ..] => return (is_member == wants_member).then_some(after),
            [low, b'-', high, after @ ..] => (*low, *high, after),
            [only, after @ ..] => (*only, *only, after),
            [] => return None,
        };
        is_member |= (low..=high).contains(&byte);
        set = after;
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::String;
    use std::vec::Vec;

    use super::*;

    /// A reference matcher, which tries every possible length for each `*`.
    fn reference_matches(parts: &[&str], name: &str) -> bool {
        let Some((&part, rest)) = parts.split_first() else {
            return name.is_empty();
        };
        let members = match part {
            "*" => {
                return (0..=name.len()).any(|covered| reference_matches(rest, &name[covered..]));
            }
            "?" => "012-_",
            "[0-1]" => "01",
            "[02]" => "02",
            "[!0]" => "12-_",
            "-" => "-_",
            digit => digit,
        };
        name.starts_with(|first| members.contains(first)) && reference_matches(rest, &name[1..])
    }

    #[test]
    fn a_pattern_matches_just_the_names_that_it_stands_for() {
        const PARTS: [&str; 9] = ["*", "*", "?", "[0-1]", "[02]", "[!0]", "-", "0", "1"];
        let mut random = fastrand::Rng::with_seed(8);
        let mut matched = 0;
        for _ in 0..20_000 {
            let parts: Vec<&str> = (0..random.usize(..6))
                .map(|_| random.choice(PARTS).unwrap())
                .collect();
            let name: String = (0..random.usize(..7))
                .map(|_| char::from(random.choice(*b"012-_").unwrap()))
                .collect();
            let found = matches(parts.concat().as_bytes(), name.as_bytes());
            assert_eq!(found, reference_matches(&parts, &name), "{parts:?} {name}");
            matched += usize::from(found);
        }
        assert!(matched > 1000);
    }
}
