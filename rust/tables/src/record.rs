//! Splitting one row of delimited text into cells.
//!
//! The `csv` crate accepts any input by design, so a stray quote makes it fold the rows that
//! follow into one cell. Here that has to be an error, since those rows are people.

use std::borrow::Cow;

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
    /// The cell's bytes, with its doubled quotes made single.
    pub fn bytes<'a>(&self, input: &'a [u8]) -> Cow<'a, [u8]> {
        let raw = &input[self.start..self.end];
        if !self.quoted || !raw.contains(&b'"') {
            return raw.into();
        }
        let mut second = true;
        let single = raw.iter().copied().filter(|&byte| {
            second ^= byte == b'"';
            byte != b'"' || second
        });
        single.collect()
    }
}

/// How much of the input one row took.
pub(crate) struct Extent {
    pub bytes: usize,
    pub lines: u64,
}

/// Split the first row of `input` into `fields`.
///
/// Returns `None` if the row may go on past the input, which it cannot if the input is the `last`.
pub(crate) fn split(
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
                quoted = Some(Field {
                    start: opening + 1,
                    end: closing,
                    quoted: true,
                });
            } else if inner.iter().any(ends_cell) {
                return Err(StrayQuote);
            }
        }
        fields.push(quoted.unwrap_or_else(|| {
            let start = at;
            let rest = &input[at..];
            at += rest.iter().position(ends_cell).unwrap_or(rest.len());
            Field {
                start,
                end: at,
                quoted: false,
            }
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
