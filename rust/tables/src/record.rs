//! Splitting one row of delimited text into cells.
//!
//! The `csv` crate accepts any input by design, so a stray quote makes it fold the rows that
//! follow into one cell. Here that has to be an error, since those rows are people.

use std::borrow::Cow;

use crate::cells::{Block, text};

/// A quote that would swallow other cells.
#[derive(Debug)]
pub(crate) struct StrayQuote;

/// Where one cell lies in the input.
pub(crate) struct Field {
    start: usize,
    end: usize,
    quoted: bool,
}

impl Field {
    /// Add the cell to a column.
    #[inline]
    pub fn copy_to(&self, input: &[u8], column: &mut Block) {
        if self.quoted {
            column.push(&self.bytes(input));
        } else {
            column.push_start_of(&input[self.start..], self.end - self.start);
        }
    }

    /// Whether the cell shows nothing.
    #[inline]
    pub fn is_blank(&self, input: &[u8]) -> bool {
        let raw = &input[self.start..self.end];
        raw.first().is_none_or(|first| !first.is_ascii_graphic() && text(raw).is_empty())
    }

    /// The cell's bytes, with its doubled quotes made single.
    #[inline]
    pub fn bytes<'a>(&self, input: &'a [u8]) -> Cow<'a, [u8]> {
        let raw = &input[self.start..self.end];
        if !self.quoted || !raw.contains(&b'"') {
            return raw.into();
        }
        unescape(raw).into()
    }
}

#[cold]
fn unescape(raw: &[u8]) -> Vec<u8> {
    let mut second = true;
    let single = raw.iter().copied().filter(|&byte| {
        second ^= byte == b'"';
        byte != b'"' || second
    });
    single.collect()
}

/// How much of the input one row took.
pub(crate) struct Extent {
    pub bytes: usize,
    pub lines: u64,
}

/// Split the first row of `input` into `fields`.
///
/// Returns `None` if the row may go on past the input, which it cannot if the input is the `last`.
#[inline]
pub(crate) fn split(
    input: &[u8],
    delimiter: u8,
    last: bool,
    fields: &mut Vec<Field>,
) -> Result<Option<Extent>, StrayQuote> {
    match split_plain(input, delimiter, fields) {
        Some(bytes) => Ok(Some(Extent { bytes, lines: 1 })),
        None => split_any(input, delimiter, last, fields),
    }
}

/// Split a row that has no quote, as most do, eight bytes at a time. Returns its length.
#[inline]
fn split_plain(input: &[u8], delimiter: u8, fields: &mut Vec<Field>) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    // Sets the top bit of every byte below the bound, and perhaps of others that follow one.
    let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound)) & !word;
    let mut start = 0;
    fields.clear();
    for (index, &chunk) in input.as_chunks().0.iter().enumerate() {
        let word = u64::from_le_bytes(chunk);
        let delimiters = below(word ^ (ONES * u64::from(delimiter)), 1);
        let mut suspects = (delimiters | below(word, b'"' + 1)) & (ONES << 7);
        while suspects != 0 {
            let shift = suspects.trailing_zeros() - 7;
            suspects &= suspects - 1;
            let (end, byte) = (8 * index + shift as usize / 8, (word >> shift) as u8);
            let field = Field { start, end, quoted: false };
            if byte == delimiter {
                fields.push(field);
                start = end + 1;
            } else if byte == b'\n' || byte == b'\r' {
                fields.push(field);
                return Some(end + 1 + usize::from(byte == b'\r' && *input.get(end + 1)? == b'\n'));
            } else if byte == b'"' {
                return None;
            }
        }
    }
    None
}

fn split_any(
    input: &[u8],
    delimiter: u8,
    last: bool,
    fields: &mut Vec<Field>,
) -> Result<Option<Extent>, StrayQuote> {
    let ends_cell = |byte: &u8| *byte == delimiter || matches!(byte, b'\n' | b'\r');
    let past_spaces = |at: usize| at + input[at..].iter().take_while(|&&b| b == b' ').count();
    let (mut at, mut lines) = (0, 1);
    fields.clear();
    loop {
        let mut quoted = None;
        let opening = past_spaces(at);
        if input.get(opening) == Some(&b'"') {
            let Some(closing) = closing_quote(input, opening + 1) else {
                return if last { Err(StrayQuote) } else { Ok(None) };
            };
            let inner = &input[opening + 1..closing];
            let after = past_spaces(closing + 1);
            if after == input.len() && !last {
                return Ok(None);
            }
            if input.get(after).is_none_or(ends_cell) {
                let breaks = line_breaks(inner);
                // Two ditto marks, each alone in its cell, look like one quoted cell.
                let bare = |edge: Option<&u8>| edge.is_some_and(ends_cell);
                if breaks > 0
                    && inner.contains(&delimiter)
                    && bare(inner.first())
                    && bare(inner.last())
                {
                    return Err(StrayQuote);
                }
                (lines, at) = (lines + breaks, after);
                quoted = Some(Field { start: opening + 1, end: closing, quoted: true });
            } else if inner.iter().any(ends_cell) {
                return Err(StrayQuote);
            }
        }
        fields.push(quoted.unwrap_or_else(|| {
            let start = at;
            let rest = &input[at..];
            at += rest.iter().position(ends_cell).unwrap_or(rest.len());
            Field { start, end: at, quoted: false }
        }));
        let bytes = match input[at..] {
            [] | [b'\r'] if !last => return Ok(None),
            [] => at,
            [b'\r', b'\n', ..] => at + 2,
            [b'\r' | b'\n', ..] => at + 1,
            _ => {
                at += 1;
                continue;
            }
        };
        return Ok(Some(Extent { bytes, lines }));
    }
}

fn closing_quote(input: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += input[at..].iter().position(|&byte| byte == b'"')?;
        if input.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

fn line_breaks(text: &[u8]) -> u64 {
    let ends_line = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || (byte == b'\r' && text.get(at + 1) != Some(&b'\n'))
    };
    text.iter().enumerate().filter(ends_line).count() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_plain_split_agrees_with_the_general_one() {
        let alphabet = b"-#, \r\n\xac";
        let spans = |fields: &[Field]| Vec::from_iter(fields.iter().map(|f| (f.start, f.end)));
        let (mut plain, mut general) = (Vec::new(), Vec::new());
        for number in 0..alphabet.len().pow(6) {
            let letter = |place| alphabet[number / alphabet.len().pow(place) % alphabet.len()];
            let text = [b"12345", &Vec::from_iter((0..6).map(letter))[..], b"\n1234567"].concat();
            let extent = split_any(&text, b',', false, &mut general).unwrap().unwrap();
            assert_eq!(split_plain(&text, b',', &mut plain), Some(extent.bytes));
            assert_eq!(spans(&plain), spans(&general));
        }
    }
}
