//! A column of text, stored end to end.

use std::borrow::Cow;

use crate::threads;

/// Some neighbouring cells of a column, which one thread writes or reads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Block {
    /// Make room for this many times the cells so far, which saves copying them as they grow.
    pub fn reserve_times(&mut self, times: usize) {
        self.bytes.reserve_exact(self.bytes.len() * times);
        self.ends.reserve_exact(self.ends.len() * times);
    }

    /// Add a cell at the end.
    #[inline]
    pub fn push(&mut self, cell: &[u8]) {
        self.bytes.extend_from_slice(cell);
        self.ends.push(self.bytes.len());
    }

    /// Add the first `length` bytes as a cell. A copy of a fixed size is much the quicker.
    #[inline]
    pub fn push_start_of(&mut self, text: &[u8], length: usize) {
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

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.with_tails().map(|(text, length)| &text[..length])
    }

    /// Each cell with all that follows it, and its length. That allows reads of a fixed size.
    pub fn with_tails(&self) -> impl Iterator<Item = (&[u8], usize)> {
        let mut last = 0;
        self.ends.iter().map(move |&end| {
            let start = std::mem::replace(&mut last, end);
            (&self.bytes[start..], end - start)
        })
    }

    /// All the cells, end to end.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// The cells of one column, as bytes.
#[derive(Clone, Debug, Default)]
pub struct Cells {
    /// Each block with its first row.
    blocks: Vec<(usize, Block)>,
}

impl Cells {
    pub(crate) fn append(&mut self, block: Block) {
        if block.len() > 0 {
            self.blocks.push((self.len(), block));
        }
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.blocks.iter().map(|(_, block)| block)
    }

    /// The number of cells.
    pub fn len(&self) -> usize {
        self.blocks.last().map_or(0, |(first, block)| first + block.len())
    }

    /// Whether there are no cells.
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// One cell's bytes.
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        let after = self.blocks.partition_point(|&(first, _)| first <= row);
        let (first, block) = &self.blocks[after.checked_sub(1)?];
        let end = *block.ends.get(row - first)?;
        let start = (row - first).checked_sub(1).map_or(0, |above| block.ends[above]);
        Some(&block.bytes[start..end])
    }

    /// One cell's text, without the space around it.
    pub fn text(&self, row: usize) -> Option<Cow<'_, str>> {
        self.get(row).map(text)
    }

    /// Every cell's bytes, from the top.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter().flat_map(|(_, block)| block.iter())
    }

    /// The cells end to end in UTF-8, untrimmed, and the offsets between which each lies.
    pub fn joined(&self) -> (Vec<u8>, Vec<i64>) {
        let (mut bytes, mut offsets) = (Vec::new(), vec![0]);
        for block in self.blocks() {
            if block.bytes.is_ascii() {
                offsets.extend(block.ends.iter().map(|end| (bytes.len() + end) as i64));
                bytes.extend_from_slice(&block.bytes);
                continue;
            }
            for cell in block.iter() {
                bytes.extend_from_slice(decoded(cell).as_bytes());
                offsets.push(bytes.len() as i64);
            }
        }
        (bytes, offsets)
    }

    /// The first row that is not UTF-8, whose text therefore rests on a guess.
    pub fn first_guessed(&self) -> Option<usize> {
        if self.blocks.iter().all(|(_, block)| block.bytes.is_ascii()) {
            return None;
        }
        self.iter().position(|cell| str::from_utf8(cell).is_err())
    }

    /// Make a value for every cell. `work` gets a block's first row, cells and share of the values.
    pub(crate) fn convert<T: Clone + Default + Send, R: Send>(
        &self,
        work: impl Fn(usize, &Block, &mut [T]) -> R + Sync,
    ) -> (Vec<T>, Vec<R>) {
        let mut values = vec![T::default(); self.len()];
        let mut rest = values.as_mut_slice();
        let jobs = self.blocks.iter().filter_map(|(first, block)| {
            rest.split_off_mut(..block.len()).map(|share| (*first, block, share))
        });
        let run = |(first, block, share)| work(first, block, share);
        let results = threads::map(jobs.collect(), threads::count(self.len()), run);
        (values, results)
    }
}

impl PartialEq for Cells {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Cells {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let (mut cells, mut block) = (Self::default(), Block::default());
        items.into_iter().for_each(|item| block.push(item.as_ref()));
        cells.append(block);
        cells
    }
}

/// Decode a cell as UTF-8, with Windows-1252 for the bytes that are not.
fn decoded(cell: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(cell) {
        return text.into();
    }
    let mut text = String::new();
    for chunk in cell.utf8_chunks() {
        text += chunk.valid();
        text += &encoding_rs::WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text.into()
}

/// Decode a cell, and trim it.
pub(crate) fn text(cell: &[u8]) -> Cow<'_, str> {
    // Besides white space: a zero-width space, a byte-order mark and the end-of-file mark of DOS.
    let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}');
    match decoded(cell) {
        Cow::Borrowed(text) => text.trim_matches(invisible).into(),
        Cow::Owned(text) => text.trim_matches(invisible).to_owned().into(),
    }
}

/// Whether trimmed text is what a program writes for a missing value of any type.
pub(crate) fn is_missing(text: &str) -> bool {
    matches!(text, "" | "." | "NA" | "<NA>" | "\\N" | "-" | "--" | "\u{2013}" | "\u{2014}")
        || ["n/a", "#n/a", "nan", "null", "#null!"]
            .iter()
            .any(|mark| text.eq_ignore_ascii_case(mark))
}
