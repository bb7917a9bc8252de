//! A column of text, stored end to end.

use std::borrow::Cow;

/// The cells of one column, as bytes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cells {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Cells {
    /// Add a cell at the end.
    #[inline]
    pub fn push(&mut self, cell: &[u8]) {
        self.bytes.extend_from_slice(cell);
        self.ends.push(self.bytes.len());
    }

    /// Add the first `length` bytes as a cell. A copy of a fixed size is much the quicker.
    #[inline]
    pub(crate) fn push_start_of(&mut self, text: &[u8], length: usize) {
        match text.first_chunk::<16>() {
            Some(chunk) if length <= chunk.len() => {
                let end = self.bytes.len() + length;
                self.bytes.extend_from_slice(chunk);
                self.bytes.truncate(end);
                self.ends.push(end);
            }
            _ => self.push(&text[..length]),
        }
    }

    /// The number of cells.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no cells.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// One cell's bytes.
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        let end = *self.ends.get(row)?;
        let start = row.checked_sub(1).map_or(0, |above| self.ends[above]);
        Some(&self.bytes[start..end])
    }

    /// One cell's text, without the space around it.
    pub fn text(&self, row: usize) -> Option<Cow<'_, str>> {
        self.get(row).map(text)
    }

    /// Every cell's bytes, from the top.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }

    /// The first row that is not UTF-8, whose text therefore rests on a guess.
    pub fn first_guessed(&self) -> Option<usize> {
        if self.bytes.is_ascii() {
            return None;
        }
        self.iter().position(|cell| str::from_utf8(cell).is_err())
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Cells {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut cells = Self::default();
        for item in items {
            cells.push(item.as_ref());
        }
        cells
    }
}

/// Decode a cell as UTF-8, with Windows-1252 for the bytes that are not, and trim it.
pub(crate) fn text(cell: &[u8]) -> Cow<'_, str> {
    // Besides white space: a zero-width space, a byte-order mark and the end-of-file mark of DOS.
    let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}');
    match str::from_utf8(cell) {
        Ok(text) => text.trim_matches(invisible).into(),
        Err(_) => {
            let mut text = String::new();
            for chunk in cell.utf8_chunks() {
                text += chunk.valid();
                text += &encoding_rs::WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
            }
            text.trim_matches(invisible).to_owned().into()
        }
    }
}

/// Whether trimmed text is what a program writes for a missing value of any type.
pub(crate) fn is_missing(text: &str) -> bool {
    matches!(text, "" | "." | "NA" | "<NA>" | "\\N" | "-" | "--" | "\u{2013}" | "\u{2014}")
        || ["n/a", "#n/a", "nan", "null", "#null!"]
            .iter()
            .any(|mark| text.eq_ignore_ascii_case(mark))
}
