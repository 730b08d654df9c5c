//! Suggests corrections for misspelt names.

/// Returns the entry of `valid` that has the smallest edit distance to `word`, ignoring case.
pub fn nearest<'a>(word: &str, valid: impl IntoIterator<Item = &'a str>) -> &'a str {
    let word = word.to_lowercase();
    valid
        .into_iter()
        .min_by_key(|other| edit_distance(&word, &other.to_lowercase()))
        .unwrap_or_default()
}

/// Returns whether `word` is so close to `meant` that it is probably a typo.
pub fn is_typo_of(word: &str, meant: &str) -> bool {
    edit_distance(word, meant) <= 2
}

/// Returns how many characters must be inserted, deleted, replaced or swapped to turn `word` into
/// `other`.
pub fn edit_distance(word: &str, other: &str) -> usize {
    strsim::damerau_levenshtein(word, other)
}
