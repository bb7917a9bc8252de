//! Labels that match however a whole number was written.

use crate::cells::{Cells, is_missing, text};
use crate::numbers::{Mark, Reading, reading};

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
    let mut numbers = Vec::with_capacity(cells.len());
    numbers.extend(
        cells.iter().map_while(|cell| digits(cell).or_else(|| whole_number(&text(cell), decimal))),
    );
    if numbers.len() == cells.len() {
        return Labels::Whole(numbers);
    }
    // Each spelling is interpreted once, however many members its pool has.
    let (mut codes, spellings) = number_spellings(cells);
    let mut labels = Vec::with_capacity(spellings.len());
    for (spelling, cell) in spellings.iter().enumerate() {
        // Fixed-width exports pad their text with zeros.
        let label = text(&cell[..cell.iter().rposition(|&byte| byte != 0).map_or(0, |at| at + 1)]);
        if !is_missing(&label) {
            let label = whole_number(&label, decimal).map_or(label, |n| n.to_string().into());
            labels.push((prefix(label.as_bytes()), label, spelling));
        }
    }
    labels.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    let mut code_of_spelling = vec![-1; spellings.len()];
    let mut distinct = Cells::default();
    for group in labels.chunk_by(|a, b| a.0 == b.0 && a.1 == b.1) {
        group.iter().for_each(|label| code_of_spelling[label.2] = distinct.len() as i64);
        distinct.push(group[0].1.as_bytes());
    }
    codes.iter_mut().for_each(|code| *code = code_of_spelling[*code as usize]);
    Labels::Coded { codes, distinct }
}

/// Return each row's position among the distinct cells, and those cells.
fn number_spellings(cells: &Cells) -> (Vec<i64>, Cells) {
    let mut spellings = Cells::default();
    // A short cell is its own key, which spares each look-up a second cache miss.
    let mut short = foldhash::HashMap::default();
    let mut long = foldhash::HashMap::default();
    let mut positions = Vec::with_capacity(cells.len());
    let (mut rest, mut batch) = (cells.iter(), Vec::new());
    while positions.len() < cells.len() {
        // With the keys made beforehand, the processor can overlap the misses of many look-ups.
        batch.extend(rest.by_ref().take(256).map(|cell| (prefix(cell), cell)));
        positions.extend(batch.drain(..).map(|(key, cell)| {
            let add = || {
                spellings.push(cell);
                spellings.len() as i64 - 1
            };
            match cell.len() {
                ..16 => *short.entry(key).or_insert_with(add),
                _ => *long.entry(cell).or_insert_with(add),
            }
        }));
    }
    (positions, spellings)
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
        let codes = labels.iter().map(code).collect();
        let expected = Labels::Coded { codes, distinct: sorted.iter().collect() };
        assert_eq!(read_labels(&labels.iter().collect(), None), expected);
    }

    #[test]
    fn the_decimal_mark_settles_a_thousand() {
        let cells = Cells::from_iter(["1", "1.000"]);
        let read = |mark| read_labels(&cells, Some(mark));
        assert_eq!(read(Mark::Point), Labels::Whole(vec![1, 1]));
        assert_eq!(read(Mark::Comma), Labels::Whole(vec![1, 1000]));
    }
}
