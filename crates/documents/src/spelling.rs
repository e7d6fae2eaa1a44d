//! What someone probably meant to write.

/// Below this, a suggestion is more likely to mislead than to help.
const MIN_LIKENESS: f64 = 0.5;

/// The one of the `known` words that is most like `written`, whatever its case, if any is like it.
pub fn likeliest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let written = written.to_lowercase();
    let likeness =
        |word: &str| strsim::normalized_damerau_levenshtein(&word.to_lowercase(), &written);
    let rated = known.into_iter().map(|word| (word, likeness(word)));
    let (word, likeness) = rated.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (likeness >= MIN_LIKENESS).then_some(word)
}
