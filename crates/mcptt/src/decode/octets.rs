//! Octets as people paste them.

use anyhow::{Result, bail, ensure};

/// Takes `80cc`, `80 CC`, `80:cc`, `80-cc`, `0x80, 0xcc` and `\x80\xcc`.
pub(super) fn parse(text: &str) -> Result<Vec<u8>> {
    let text = text.trim_start_matches('\u{feff}').replace("\\x", " 0x");
    let words = text.split(|it: char| it.is_whitespace() || ":,-".contains(it));
    let mut octets = Vec::new();
    for word in words {
        let marked = word.strip_prefix("0x").or(word.strip_prefix("0X"));
        let mut digits = Vec::new();
        for it in marked.unwrap_or(word).chars() {
            let Some(digit) = it.to_digit(16) else {
                let octet = octets.len() + digits.len() / 2 + 1;
                bail!("{it:?} in octet {octet} is not a hexadecimal digit");
            };
            digits.push(digit as u8);
        }
        match digits.as_chunks() {
            ([], [digit]) if marked.is_some() => octets.push(*digit),
            (pairs, []) => octets.extend(pairs.iter().map(|[high, low]| high << 4 | low)),
            (pairs, _) => {
                bail!("octet {} has one digit, and needs two", octets.len() + pairs.len() + 1)
            }
        }
    }
    ensure!(!octets.is_empty(), "there are no octets to decode");
    Ok(octets)
}
