//! Labels that match however a whole number was written.

use std::borrow::Cow;

use crate::cells::{Cells, is_missing, text};
use crate::distinct::Seen;
use crate::numbers::{Mark, Reading, reading};
use crate::threads;

/// A column of labels.
#[derive(Debug, PartialEq)]
pub enum Labels {
    /// Each row's label, when all are whole numbers and none is missing.
    Whole(Vec<i64>),
    /// Any other column.
    Coded {
        /// Each row's position in `distinct`, or -1 where the label is missing.
        codes: Vec<i64>,
        /// The labels, in UTF-8, sorted as text.
        distinct: Cells,
    },
}

/// Read labels, so that 7, 7.0 and 007 are one label, while 1.1 and 1.10, or 100 and 1E2, are two.
///
/// Without `decimal`, a label such as 1.000 stays text.
pub fn read_labels(cells: &Cells, decimal: Option<Mark>) -> Labels {
    let (mut numbers, whole) = cells.convert(|_, block, numbers| {
        block.iter().zip(numbers).try_for_each(|(cell, number)| {
            *number = digits(cell).or_else(|| whole_number(&text(cell), decimal))?;
            Some(())
        })
    });
    if whole.iter().all(Option::is_some) {
        return Labels::Whole(numbers);
    }
    let count = threads::count(cells.len());
    let distinct = encode(cells, decimal, count, &mut numbers);
    Labels::Coded { codes: numbers, distinct }
}

/// Each row's place among the distinct cells, and those cells, with no meaning given to any.
pub fn distinct_cells(cells: &Cells) -> (Vec<i64>, Cells) {
    let (mut seen, mut places) = (Seen::default(), Vec::with_capacity(cells.len()));
    for block in cells.blocks() {
        places.extend(
            block
                .with_tails()
                .map(|(text, length)| seen.place(text, length, 0).map_or(-1, i64::from)),
        );
    }
    (places, seen.cells.iter().map(|&(cell, _)| cell).collect())
}

/// Write every row's code, and return the distinct labels. Each thread takes some of the spellings.
fn encode(cells: &Cells, decimal: Option<Mark>, count: usize, codes: &mut [i64]) -> Cells {
    let shares = threads::map((0..count).collect(), count, |share| {
        let (rows, spellings) = find_spellings(cells, share, count);
        // Each spelling is interpreted once, however many members its pool has.
        let labels = spellings.iter().enumerate().filter_map(|(spelling, cell)| {
            let label = label(cell, decimal)?;
            Some((prefix(label.as_bytes()), label, spelling * count + share))
        });
        let mut labels: Vec<_> = labels.collect();
        labels.sort_unstable();
        (rows, labels)
    });
    let (rows, labels): (Vec<_>, Vec<_>) = shares.into_iter().unzip();
    let mut labels: Vec<_> = labels.into_iter().flatten().collect();
    labels.sort(); // which merges the sorted runs
    let mut code_of = vec![-1; labels.iter().map(|label| label.2 + 1).max().unwrap_or(0)];
    let groups = labels.chunk_by(|a, b| a.0 == b.0 && a.1 == b.1).zip(0..);
    let distinct = groups.map(|(group, code)| {
        group.iter().for_each(|label| code_of[label.2] = code);
        group[0].1.as_bytes()
    });
    let distinct = distinct.collect();
    for (share, rows) in rows.iter().enumerate() {
        for &(row, spelling) in rows {
            codes[row] = code_of.get(spelling * count + share).copied().unwrap_or(-1);
        }
    }
    distinct
}

/// Return the distinct cells in one of `count` shares, and each of its rows' place among them.
fn find_spellings(cells: &Cells, share: usize, count: usize) -> (Vec<(usize, usize)>, Vec<&[u8]>) {
    let (mut rows, mut spellings) = (Vec::new(), Vec::new());
    // A short cell is its own key, which spares each look-up a second cache miss.
    let mut short = foldhash::HashMap::default();
    let mut long = foldhash::HashMap::default();
    let share_of = |cell: &[u8]| usize::from(*cell.last().unwrap_or(&0)) % count;
    let mut mine = cells.iter().enumerate().filter(|(_, cell)| share_of(cell) == share);
    let mut batch = Vec::new();
    loop {
        // With the keys made beforehand, the processor can overlap the misses of many look-ups.
        batch.extend(mine.by_ref().take(256).map(|(row, cell)| (row, cell, prefix(cell))));
        if batch.is_empty() {
            return (rows, spellings);
        }
        rows.extend(batch.drain(..).map(|(row, cell, key)| {
            let add = || {
                spellings.push(cell);
                spellings.len() - 1
            };
            match cell.len() {
                ..16 => (row, *short.entry(key).or_insert_with(add)),
                _ => (row, *long.entry(cell).or_insert_with(add)),
            }
        }));
    }
}

fn label(cell: &[u8], decimal: Option<Mark>) -> Option<Cow<'_, str>> {
    // Fixed-width exports pad their text with zeros.
    let label = text(&cell[..=cell.iter().rposition(|&byte| byte != 0)?]);
    let whole = whole_number(&label, decimal).map(|number| number.to_string().into());
    (!is_missing(&label)).then(|| whole.unwrap_or(label))
}

fn digits(cell: &[u8]) -> Option<i64> {
    let add = |sum, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
    (1..=18).contains(&cell.len()).then(|| cell.iter().try_fold(0, add))?
}

/// The first 15 bytes and then the length, up to 16, as a number that sorts like the label.
fn prefix(label: &[u8]) -> (u64, u64) {
    let mut bytes = [0; 16];
    let length = label.len().min(15);
    bytes[..length].copy_from_slice(&label[..length]);
    bytes[15] = label.len().min(16) as u8;
    let number = u128::from_be_bytes(bytes);
    ((number >> 64) as u64, number as u64)
}

fn whole_number(label: &str, decimal: Option<Mark>) -> Option<i64> {
    if label.bytes().any(|byte| byte.is_ascii_alphabetic()) {
        return None;
    }
    if let Ok(number) = label.parse() {
        return Some(number);
    }
    let value = match reading(label)? {
        Reading::Plain(value) | Reading::Decisive { value, .. } => value,
        Reading::Ambiguous { mark, fraction, .. } if mark == decimal? => fraction,
        Reading::Ambiguous { whole, .. } => whole,
    };
    // From 2^53 on, different labels would round to one number.
    (value.fract() == 0.0 && value.abs() < 2f64.powi(53)).then_some(value as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_numbers_merge() {
        let cells = Cells::from_iter(["7", " 7.0", "007", "1.1", "1.10", "1E2", "100", "NA"]);
        let expected = Labels::Coded {
            codes: vec![4, 4, 4, 0, 1, 3, 2, -1],
            distinct: Cells::from_iter(["1.1", "1.10", "100", "1E2", "7"]),
        };
        assert_eq!(read_labels(&cells, None), expected);
    }

    #[test]
    fn text_is_coded_as_a_sorted_set_would() {
        let stems = ["a", "a\0b", "é", "fourteen bytes", "longer than any prefix "];
        let label = |row: usize| format!("{}{}", stems[row % 5], &"xyxy"[row % 4..]);
        let labels: Vec<_> = (0..60).map(label).chain(stems.map(|s| s.trim().into())).collect();
        let sorted = std::collections::BTreeSet::from_iter(&labels);
        let code = |label| sorted.iter().position(|&other| other == label).unwrap() as i64;
        let expected = (labels.iter().map(code).collect(), sorted.iter().collect());
        for threads in 1..=3 {
            let mut codes = vec![0; labels.len()];
            let distinct = encode(&labels.iter().collect(), None, threads, &mut codes);
            assert_eq!((codes, distinct), expected);
        }
    }

    #[test]
    fn distinct_cells_keep_every_spelling() {
        let cells = Cells::from_iter(["7", "007", "-", "7", ""]);
        let expected = (vec![0, 1, 2, 0, 3], Cells::from_iter(["7", "007", "-", ""]));
        assert_eq!(distinct_cells(&cells), expected);
    }

    #[test]
    fn the_decimal_mark_settles_a_thousand() {
        let cells = Cells::from_iter(["1", "1.000"]);
        let read = |mark| read_labels(&cells, Some(mark));
        assert_eq!(read(Mark::Point), Labels::Whole(vec![1, 1]));
        assert_eq!(read(Mark::Comma), Labels::Whole(vec![1, 1000]));
    }
}
