//! Labels that match however a whole number was written.

use std::borrow::Cow;

use crate::cells::{Cells, is_missing, text};
use crate::numbers::{Mark, Reading, reading};

/// A column of labels.
#[derive(Debug, PartialEq)]
pub enum Labels<'a> {
    /// Each row's label, when all are whole numbers and none is missing.
    Whole(Vec<i64>),
    /// Any other column.
    Coded {
        /// Each row's position in `distinct`, or -1 where the label is missing.
        codes: Vec<i64>,
        /// The labels, sorted as text.
        distinct: Vec<Cow<'a, str>>,
    },
}

/// Read labels, so that 7, 7.0 and 007 are one label, while 1.1 and 1.10, or 100 and 1E2, are two.
///
/// Without `decimal`, a label such as 1.000 stays text.
pub fn read_labels(cells: &Cells, decimal: Option<Mark>) -> Labels<'_> {
    let numbers = cells.iter().map(|cell| whole_number(&text(cell), decimal));
    if let Some(numbers) = numbers.collect() {
        return Labels::Whole(numbers);
    }
    let mut rows: Vec<_> = (cells.iter().map(text).zip(0..))
        .filter(|(label, _)| !is_missing(label))
        .map(|(label, row): (_, usize)| {
            let label = whole_number(&label, decimal).map_or(label, |n| n.to_string().into());
            (prefix(&label), label, row)
        })
        .collect();
    rows.sort_unstable_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
    let mut codes = vec![-1; cells.len()];
    let mut distinct: Vec<Cow<str>> = Vec::new();
    for (_, label, row) in rows {
        if distinct.last() != Some(&label) {
            distinct.push(label);
        }
        codes[row] = distinct.len() as i64 - 1;
    }
    Labels::Coded { codes, distinct }
}

/// The first bytes as a number that sorts like them, which spares most comparisons a cache miss.
fn prefix(label: &str) -> u128 {
    let mut bytes = [0; 16];
    let length = label.len().min(bytes.len());
    bytes[..length].copy_from_slice(&label.as_bytes()[..length]);
    u128::from_be_bytes(bytes)
}

fn whole_number(label: &str, decimal: Option<Mark>) -> Option<i64> {
    if let Ok(number) = label.parse() {
        return Some(number);
    }
    if label.bytes().any(|byte| byte.is_ascii_alphabetic()) {
        return None;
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
            distinct: ["1.1", "1.10", "100", "1E2", "7"].map(Cow::from).to_vec(),
        };
        assert_eq!(read_labels(&cells, None), expected);
    }

    #[test]
    fn the_decimal_mark_settles_a_thousand() {
        let cells = Cells::from_iter(["1", "1.000"]);
        let read = |mark| read_labels(&cells, Some(mark));
        assert_eq!(read(Mark::Point), Labels::Whole(vec![1, 1]));
        assert_eq!(read(Mark::Comma), Labels::Whole(vec![1, 1000]));
    }
}
