//! Telling a long column's cells apart by their bytes, where its owner stores them.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::threads;

/// Cells of up to this many words are compared without a loop.
const WORDS: usize = 4;
const SLOT_BITS: u32 = 11;
/// The rows that are read before the work is shared out. They show most columns' every label.
const FIRST_ROWS: usize = 1 << 12;

/// For each length, the bits that a cell of that length fills.
const MASKS: [[u64; WORDS]; 8 * WORDS + 1] = {
    let (mut masks, mut length) = ([[0; WORDS]; 8 * WORDS + 1], 0);
    while length < 8 * WORDS {
        masks[length + 1] = masks[length];
        masks[length + 1][length / 8] |= 0xff << (8 * (length % 8));
        length += 1;
    }
    masks
};

/// How some cells are laid out. All but the first are Arrow's layouts.
#[derive(Debug, Clone)]
pub enum Layout<'a> {
    /// End to end, each of this many bytes.
    Fixed(&'a [u8], usize),
    /// End to end, between these offsets.
    Offsets(&'a [u8], &'a [i32]),
    /// The same, for over 2 GiB.
    LongOffsets(&'a [u8], &'a [i64]),
    /// Each is a length, and then the cell itself if short, or else its place in a buffer.
    Views(&'a [[u8; 16]], Vec<&'a [u8]>),
}

/// Some neighbouring cells of a column.
#[derive(Debug, Clone)]
pub struct Chunk<'a> {
    /// Their bytes.
    pub layout: Layout<'a>,
    /// Marks the missing ones, whose bytes mean nothing.
    pub missing: Option<&'a [bool]>,
}

impl<'a> Chunk<'a> {
    /// The number of cells.
    pub fn rows(&self) -> usize {
        match &self.layout {
            Layout::Fixed(bytes, width) => bytes.len().checked_div(*width).unwrap_or(0),
            Layout::Offsets(_, offsets) => offsets.len().saturating_sub(1),
            Layout::LongOffsets(_, offsets) => offsets.len().saturating_sub(1),
            Layout::Views(views, _) => views.len(),
        }
    }

    /// Writes the places of some of its rows, the first of which is `first` in the column.
    fn find(
        &self,
        rows: Range<usize>,
        first: usize,
        seen: &mut Seen<'a>,
        out: &mut [i32],
    ) -> Option<()> {
        let missing = match self.missing {
            Some(missing) => missing.get(rows.clone())?,
            None => &[],
        };
        macro_rules! each {
            ($items:expr, $item:pat => $cell:expr) => {
                for (row, (out, $item)) in out.iter_mut().zip($items).enumerate() {
                    if missing.get(row) == Some(&true) {
                        *out = -1;
                        continue;
                    }
                    let (text, length): (&[u8], usize) = $cell;
                    *out = seen.place(text, length, first + row)? as i32;
                }
            };
        }
        macro_rules! between {
            ($bytes:expr, $offsets:expr) => {
                each!($offsets[rows.start..].windows(2), ends => {
                    ($bytes.get(ends[0] as usize..)?, ends[1].wrapping_sub(ends[0]) as usize)
                })
            };
        }
        match self.layout {
            Layout::Fixed(bytes, width) => each!(rows, row => (&bytes[row * width..], width)),
            Layout::Offsets(bytes, offsets) => between!(bytes, offsets),
            Layout::LongOffsets(bytes, offsets) => between!(bytes, offsets),
            Layout::Views(views, ref buffers) => {
                // Short and long labels come in no order, so a branch on that would often be missed.
                let sources = [&[views.as_flattened()], buffers.as_slice()].concat();
                each!(rows, row => {
                    let view = u128::from_le_bytes(views[row]);
                    let [length, buffer, start] =
                        [0, 64, 96].map(|bit| (view >> bit) as u32 as usize);
                    let source = select_unpredictable(length <= 12, 0, buffer + 1);
                    let start = select_unpredictable(length <= 12, 16 * row + 4, start);
                    (sources.get(source)?.get(start..)?, length)
                })
            }
        }
        Some(())
    }
}

/// The distinct cells so far, in the order of their first rows.
#[derive(Debug, Clone)]
pub struct Seen<'a> {
    /// The short cells that were met last: their words, length and place. It spares most hashing.
    recent: Box<[([u64; WORDS], u32, u32); 1 << SLOT_BITS]>,
    places: foldhash::HashMap<&'a [u8], u32>,
    /// Each with its first row.
    pub cells: Vec<(&'a [u8], usize)>,
}

impl Default for Seen<'_> {
    fn default() -> Self {
        let recent = vec![([0; WORDS], u32::MAX, 0); 1 << SLOT_BITS].into_boxed_slice();
        let recent = recent.try_into().expect("there is one for each slot");
        Self { recent, places: Default::default(), cells: Vec::new() }
    }
}

impl<'a> Seen<'a> {
    /// The place of the cell that is the first `length` bytes of `text`, if it has so many.
    #[inline(always)]
    pub fn place(&mut self, text: &'a [u8], length: usize, row: usize) -> Option<u32> {
        let (Some(bytes), Some(mask)) = (text.first_chunk::<{ 8 * WORDS }>(), MASKS.get(length))
        else {
            return Some(self.look_up(text.get(..length)?, row));
        };
        let word = |at: usize| u64::from_le_bytes(bytes.as_chunks().0[at]) & mask[at];
        let key = [word(0), word(1), word(2), word(3)];
        let mixed = (key[0] ^ key[2].rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            ^ (key[1] ^ key[3].rotate_left(29)).wrapping_mul(0xc2b2_ae3d_27d4_eb4f);
        let slot = (mixed >> (64 - SLOT_BITS)) as usize;
        let (known, known_length, place) = &self.recent[slot];
        let differences = (0..WORDS).fold(0, |any, at| any | (known[at] ^ key[at]));
        if differences == 0 && *known_length == length as u32 {
            return Some(*place);
        }
        let place = self.look_up(&text[..length], row);
        self.recent[slot] = (key, length as u32, place);
        Some(place)
    }

    #[inline(never)]
    fn look_up(&mut self, cell: &'a [u8], row: usize) -> u32 {
        *self.places.entry(cell).or_insert_with(|| {
            self.cells.push((cell, row));
            self.cells.len() as u32 - 1
        })
    }

    /// Writes the places of the rows from `first` on.
    fn read(&mut self, chunks: &[Chunk<'a>], mut first: usize, mut out: &mut [i32]) -> Option<()> {
        let mut start = 0;
        for chunk in chunks {
            let (from, end) = (first - start, start + chunk.rows());
            if first < end {
                let own = out.split_off_mut(..out.len().min(end - first))?;
                chunk.find(from..from + own.len(), first, self, own)?;
                first += own.len();
            }
            if out.is_empty() {
                break;
            }
            start = end;
        }
        out.is_empty().then_some(())
    }
}

/// Writes each row's place among the distinct cells, or -1, and returns each of those's first row.
///
/// It returns `None` if a cell lies outside its buffer.
pub fn find_distinct(
    chunks: &[Chunk],
    places: &mut [i32],
    most_threads: usize,
) -> Option<Vec<usize>> {
    let (mut seen, count) =
        (Seen::default(), threads::count(places.len()).min(most_threads.max(1)));
    let (head, rest) = places.split_at_mut(if count > 1 { FIRST_ROWS } else { places.len() });
    seen.read(chunks, 0, head)?;
    let (known, size) = (seen.cells.len(), rest.len().div_ceil(count).max(1));
    let shares = (head.len()..).step_by(size).zip(rest.chunks_mut(size)).collect();
    let found = threads::map(shares, count, |(first, out): (usize, &mut [i32])| {
        let mut own = seen.clone();
        own.read(chunks, first, out).map(|()| (own.cells, out))
    });
    for share in found {
        let (cells, out) = share?;
        let merged =
            Vec::from_iter(cells[known..].iter().map(|&(cell, row)| seen.look_up(cell, row)));
        if !merged.iter().copied().eq(known as u32..cells.len() as u32) {
            let late = out.iter_mut().filter(|place| **place >= known as i32);
            late.for_each(|place| *place = merged[*place as usize - known] as i32);
        }
    }
    Some(seen.cells.iter().map(|&(_, row)| row).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_follow_first_rows_on_any_number_of_threads() {
        // New labels keep coming, of every length, and some differ only by a zero at the end.
        let label = |row: usize| {
            let number = row * 7919 % (1 + row / 20);
            format!("{}{}{}", "x".repeat(number % 40), number / 80, "\0".repeat(number / 40 % 2))
        };
        let labels = Vec::from_iter((0..70_000).map(label));
        let missing = Vec::from_iter((0..labels.len()).map(|row| row % 11 == 0));
        let (bytes, mut offsets) = (labels.concat(), vec![0]);
        labels.iter().for_each(|each| offsets.push(offsets[offsets.len() - 1] + each.len() as i32));
        let chunks = [0..10, 10..10, 10..50_000, 50_000..70_000].map(|rows| Chunk {
            layout: Layout::Offsets(bytes.as_bytes(), &offsets[rows.start..=rows.end]),
            missing: Some(&missing[rows]),
        });
        let (mut firsts, mut known) = (Vec::new(), std::collections::HashMap::new());
        let expected = Vec::from_iter((0..labels.len()).map(|row| match missing[row] {
            true => -1,
            false => *known.entry(&labels[row]).or_insert_with(|| {
                firsts.push(row);
                firsts.len() as i32 - 1
            }),
        }));
        for threads in 1..=3 {
            let mut places = vec![0; labels.len()];
            assert_eq!(find_distinct(&chunks, &mut places, threads).as_ref(), Some(&firsts));
            assert_eq!(places, expected);
        }
    }

    #[test]
    fn a_cell_outside_its_buffer_is_refused() {
        for offsets in [[0, 4], [2, 1], [-1, 0]] {
            let chunk = Chunk { layout: Layout::Offsets(b"abc", &offsets), missing: None };
            assert_eq!(find_distinct(&[chunk], &mut [0], 1), None);
        }
    }
}
