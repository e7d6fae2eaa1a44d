//! What someone probably meant to write.

/// Below this, a suggestion is more likely to mislead than to help.
const MIN_LIKENESS: f64 = 0.5;
/// Below this, it may be a word of someone else's.
const MIN_NEARNESS: f64 = 0.65;

/// The one of the `known` words that is most like `written`, whatever its case, if any is like it.
pub fn likeliest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let written = written.to_lowercase();
    let likeness =
        |word: &str| strsim::normalized_damerau_levenshtein(&word.to_lowercase(), &written);
    best(known, likeness, MIN_LIKENESS)
}

/// The one of the `known` words that `written` can only have been meant for. Case and separators do
/// not count, and nor does the prefix that so many elements share.
pub fn near_miss<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let written = letters(written);
    let likeness = |word: &str| {
        let word = letters(word);
        // Words of such different lengths are not near, and a long one would be slow to compare.
        match written.len() > 2 * word.len() {
            true => 0.0,
            false => strsim::normalized_damerau_levenshtein(&word, &written),
        }
    };
    best(known, likeness, MIN_NEARNESS)
}

/// Whether it is so near that it cannot mean something else, as "minimum" does beside "maximum".
pub(crate) fn is_typing_slip(written: &str, meant: &str) -> bool {
    strsim::osa_distance(&letters(written), &letters(meant)) <= 1
}

/// Whether at most so many `slips` part two IDs: a letter added, dropped or changed, or two swapped. Case
/// does not count. It gives up at the first slip too many, so it is quick where they are not alike.
pub(crate) fn is_within_slips(one: &str, other: &str, slips: usize) -> bool {
    let (mut one, mut other) = (one.chars(), other.chars());
    loop {
        let (whole, other_whole) = (one.as_str(), other.as_str());
        let (first, other_first) = (one.next(), other.next());
        if first.map(|it| it.to_ascii_lowercase()) != other_first.map(|it| it.to_ascii_lowercase())
        {
            let is_near = |one, other| slips > 0 && is_within_slips(one, other, slips - 1);
            let (rest, other_rest) = (one.as_str(), other.as_str());
            let is_swapped = (one.next(), other.next()) == (other_first, first);
            return is_near(rest, other_rest)
                || is_near(whole, other_rest)
                || is_near(rest, other_whole)
                || is_swapped && is_near(one.as_str(), other.as_str());
        } else if first.is_none() {
            return true;
        }
    }
}

fn letters(word: &str) -> String {
    word.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "").replace("onnetwork", "")
}

fn best<'a>(
    known: impl IntoIterator<Item = &'a str>,
    likeness: impl Fn(&str) -> f64,
    least: f64,
) -> Option<&'a str> {
    let rated = known.into_iter().map(|word| (word, likeness(word)));
    let (word, likeness) = rated.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (likeness >= least).then_some(word)
}
