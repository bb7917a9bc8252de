//! Numbers with either decimal mark, and with or without thousands separators.

use std::borrow::Cow;

use crate::cells::{Block, Cells, is_missing, text};

/// A decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    /// As in 1,234.5.
    Point = 0,
    /// As in 1.234,5.
    Comma = 1,
}

impl Mark {
    pub(crate) fn symbol(self) -> char {
        ['.', ','][self as usize]
    }

    fn other(self) -> Self {
        [Self::Comma, Self::Point][self as usize]
    }
}

/// What a column says about its decimal mark. Each array has the first such row for each [`Mark`].
#[derive(Debug, Default, PartialEq)]
pub struct Survey {
    /// The first cell that is neither a number nor missing. With one, the values are of no use.
    pub invalid: Option<usize>,
    /// A cell that is a number only with this decimal mark, such as 0.5.
    pub decisive: [Option<usize>; 2],
    /// A decisive cell that has the other mark between thousands, such as 1,234.5.
    pub grouped: [Option<usize>; 2],
    /// A cell in which this mark could be either, such as 1.234.
    pub ambiguous: [Option<usize>; 2],
}

/// What one cell can mean.
#[derive(Debug, PartialEq)]
pub(crate) enum Reading {
    Plain(f64),
    Decisive { value: f64, mark: Mark, grouped: bool },
    Ambiguous { mark: Mark, fraction: f64, whole: f64 },
}

/// Read a column, with NaN for missing cells. `decimal` settles only the ambiguous cells.
pub fn read_numbers(cells: &Cells, decimal: Mark) -> (Vec<f64>, Survey) {
    let (values, surveys) =
        cells.convert(|first, block, values| read_block(first, block, values, decimal));
    let first = |row: &dyn Fn(&Survey) -> Option<usize>| surveys.iter().find_map(row);
    let survey = Survey {
        invalid: first(&|survey| survey.invalid),
        decisive: [0, 1].map(|mark| first(&|survey| survey.decisive[mark])),
        grouped: [0, 1].map(|mark| first(&|survey| survey.grouped[mark])),
        ambiguous: [0, 1].map(|mark| first(&|survey| survey.ambiguous[mark])),
    };
    (values, survey)
}

fn read_block(first: usize, block: &Block, values: &mut [f64], decimal: Mark) -> Survey {
    let mut survey = Survey::default();
    for ((row, cell), value) in (first..).zip(block.iter()).zip(values) {
        *value = match simple_reading(cell).or_else(|| reading(&text(cell))) {
            Some(Reading::Plain(value)) => value,
            Some(Reading::Decisive { value, mark, grouped }) => {
                survey.decisive[mark as usize].get_or_insert(row);
                if grouped {
                    survey.grouped[mark as usize].get_or_insert(row);
                }
                value
            }
            Some(Reading::Ambiguous { mark, fraction, whole }) => {
                survey.ambiguous[mark as usize].get_or_insert(row);
                if mark == decimal { fraction } else { whole }
            }
            None if cell.is_empty() || is_missing_number(&text(cell)) => f64::NAN,
            None => {
                survey.invalid = Some(row);
                break;
            }
        };
    }
    survey
}

/// The most digits in any number that is written without a mark or an exponent, and whether all are.
///
/// It is `None` if some cell would lose its meaning as a number, as the code 007 would, or +44, or
/// one of SAS's letters for why a value is missing.
pub fn most_whole_digits(cells: &Cells) -> Option<(usize, bool)> {
    cells.iter().try_fold((0, true), |(most, are_whole), cell| {
        let cell = cell.trim_ascii();
        match cell.strip_prefix(b"-").unwrap_or(cell) {
            [b'0', b'0'..=b'9', ..] | [b'+', ..] | [b'.', b'a'..=b'z' | b'A'..=b'Z'] => None,
            digits if digits.iter().all(u8::is_ascii_digit) => {
                Some((most.max(digits.len()), are_whole))
            }
            other => Some((
                most,
                are_whole && !other.iter().any(|byte| byte.is_ascii_digit() || *byte > 127),
            )),
        }
    })
}

/// These could be labels, but not numbers. "None" is not among them: labs use it for "none found".
fn is_missing_number(text: &str) -> bool {
    // SAS and Stata have a missing value for each letter.
    matches!(text.as_bytes(), [b'.', letter] if letter.is_ascii_alphabetic())
        || is_missing(text)
        || ["na", "n.a.", "missing"].iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

/// Read digits with at most a minus sign and one mark, as nearly every cell is, in one pass.
///
/// Whatever this reads, [`reading`] reads alike.
#[inline]
pub(crate) fn simple_reading(cell: &[u8]) -> Option<Reading> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let (sign, unsigned) = cell.strip_prefix(b"-").map_or((1.0, cell), |rest| (-1.0, rest));
    // Up to 15 digits and their power of ten are both exact, so the quotient is rounded correctly.
    if !(1..POWERS.len()).contains(&unsigned.len()) {
        let at = unsigned.iter().position(|byte| !byte.is_ascii_digit())?;
        let parse = |text| fast_float2::parse::<f64, &[u8]>(text).ok();
        let mut buffer = [0; 32];
        let (value, mark) = match unsigned[at] {
            b'.' => (parse(unsigned)?, Mark::Point),
            b',' => {
                let copy = buffer.get_mut(..unsigned.len())?;
                copy.copy_from_slice(unsigned);
                copy[at] = b'.';
                (parse(copy)?, Mark::Comma)
            }
            _ => return None,
        };
        return Some(Reading::Decisive { value: sign * value, mark, grouped: false });
    }
    let (mut digits, mut mark_at) = (0_i64, None);
    for (at, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' | b',' if mark_at.is_none() && at > 0 => mark_at = Some(at),
            _ => return None,
        }
    }
    let Some(at) = mark_at else {
        return Some(Reading::Plain(sign * digits as f64));
    };
    let mark = if unsigned[at] == b'.' { Mark::Point } else { Mark::Comma };
    let places = unsigned.len() - at - 1;
    let value = sign * digits as f64 / POWERS[places];
    Some(if places == 3 && at <= 3 && unsigned[0] != b'0' {
        Reading::Ambiguous { mark, fraction: value, whole: sign * digits as f64 }
    } else {
        Reading::Decisive { value, mark, grouped: false }
    })
}

/// Read trimmed text as a number, if it is one.
pub(crate) fn reading(text: &str) -> Option<Reading> {
    if text.is_empty() {
        return None;
    }
    let text = to_ascii(text);
    let Some(at) = text.bytes().rposition(|byte| matches!(byte, b'.' | b',')) else {
        return parse(&text, Mark::Point).map(Reading::Plain);
    };
    let mark = if text.as_bytes()[at] == b'.' { Mark::Point } else { Mark::Comma };
    // A thousands separator has exactly three digits after it.
    let whole = (text.len() - at == 4).then(|| parse(&text, mark.other()));
    match (parse(&text, mark), whole.flatten()) {
        (Some(fraction), Some(whole)) => Some(Reading::Ambiguous { mark, fraction, whole }),
        (Some(value), None) => Some(Reading::Decisive {
            value,
            mark,
            grouped: text[..at].contains(mark.other().symbol()),
        }),
        (None, value) => {
            Some(Reading::Decisive { value: value?, mark: mark.other(), grouped: true })
        }
    }
}

fn to_ascii(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let plain = |c: char| match c {
        '\u{2212}' => '-',
        '\u{2019}' => '\'',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - 0xfee0) as u8), // full-width forms
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    text.chars().map(plain).collect()
}

fn parse(text: &str, decimal: Mark) -> Option<f64> {
    // Testing the first digit also keeps out "inf" and "nan", which Rust would accept.
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == decimal.symbol()) {
        return None;
    }
    if decimal == Mark::Point
        && let Ok(value) = text.parse()
    {
        return Some(value);
    }
    let is_separator = |c: char| matches!(c, ' ' | '\'') || c == decimal.other().symbol();
    let (whole, fraction) = unsigned.split_once(decimal.symbol()).unwrap_or((unsigned, ""));
    if let Some(separator) = whole.chars().find(|&c| is_separator(c))
        && !is_grouped(whole, separator)
    {
        return None;
    }
    let mut plain = String::with_capacity(text.len());
    plain.push_str(&text[..text.len() - unsigned.len()]);
    plain.extend(whole.chars().filter(|&c| !is_separator(c)));
    if whole.len() < unsigned.len() {
        plain.push('.');
        plain.push_str(fraction);
    }
    plain.parse().ok()
}

fn is_grouped(whole: &str, separator: char) -> bool {
    !whole.starts_with('0')
        && whole.split(separator).enumerate().all(|(index, group)| {
            let shortest = if index == 0 { 1 } else { 3 };
            (shortest..=3).contains(&group.len()) && group.bytes().all(|b| b.is_ascii_digit())
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decisive_cells_ignore_the_given_mark() {
        for (cell, value) in [
            ("0.125", 0.125),
            ("-,5", -0.5),
            ("1234,567", 1234.567),
            ("1.234.567", 1_234_567.0),
            ("1,234.500", 1234.5),
            ("1\u{a0}234,500", 1234.5),
            ("1'234", 1234.0),
            ("\u{2212}1,5E-1", -0.15),
            ("1.5e3", 1500.0),
            ("\u{ff11}\u{ff0e}\u{ff15}", 1.5),
        ] {
            for mark in [Mark::Point, Mark::Comma] {
                let (values, survey) = read_numbers(&Cells::from_iter([cell]), mark);
                assert_eq!((values, survey.ambiguous), (vec![value], [None; 2]), "{cell}");
            }
        }
    }

    #[test]
    fn the_one_pass_reading_agrees_with_the_general_one() {
        let alphabet = b"019.,-";
        let short = (1..=7).flat_map(|length| {
            (0..alphabet.len().pow(length)).map(move |number| {
                let letter = |place| alphabet[number / alphabet.len().pow(place) % alphabet.len()];
                (0..length).map(|place| char::from(letter(place))).collect()
            })
        });
        let long = (0..20_000_usize).map(|index| {
            let value = (index as f64).sin() * 10_f64.powi(index as i32 % 23);
            format!("{value:.*}", index % 19).replace('.', [".", ","][index % 2])
        });
        let mut compared = 0;
        for cell in short.chain(long) {
            if let Some(simple) = simple_reading(cell.as_bytes()) {
                assert_eq!(Some(simple), reading(&cell), "{cell}");
                compared += 1;
            }
        }
        assert!(compared > 30_000);
    }

    #[test]
    fn near_numbers_are_invalid() {
        for cell in ["1,23,4", "1.2.3", "1 2", "1,234 567", "<5", "5-", "inf", "--5", "1e", ","] {
            let (_, survey) = read_numbers(&Cells::from_iter(["NA", cell]), Mark::Point);
            assert_eq!(survey.invalid, Some(1), "{cell}");
        }
    }
}
