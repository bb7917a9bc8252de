//! Writing delimited text that a spreadsheet will not run.

use crate::cells::{Block, Cells, text};
use crate::numbers::{Mark, reading, simple_reading};

/// Cells up to this long are copied in one move.
const SHORT: usize = 32;

/// Write columns as rows. A cell that a spreadsheet would take for a formula gets a leading `'`.
pub fn write_rows(columns: &[&Cells], delimiter: u8) -> Vec<u8> {
    let rows = columns.iter().map(|cells| cells.len()).max().unwrap_or(0);
    let blocks = columns.iter().flat_map(|cells| cells.blocks());
    let size: usize = blocks.map(|block| block.bytes().len()).sum();
    let mut out = Vec::with_capacity(size + rows * columns.len() + SHORT);
    let mut columns = Vec::from_iter(columns.iter().map(|cells| {
        cells.blocks().flat_map(|block| {
            let is_bare = !may_need_quotes(block.bytes(), delimiter);
            block.with_tails().map(move |(text, length)| (text, length, is_bare))
        })
    }));
    for _ in 0..rows {
        for column in &mut columns {
            let (text, length, is_bare) = column.next().unwrap_or_default();
            match text.first_chunk::<SHORT>() {
                Some(chunk) if is_bare && length <= SHORT && chunk[0].is_ascii_alphanumeric() => {
                    out.extend_from_slice(chunk);
                    out.truncate(out.len() - SHORT + length);
                }
                _ if is_plain(&text[..length], delimiter) => out.extend_from_slice(&text[..length]),
                _ => write_cell(&text[..length], delimiter, &mut out),
            }
            out.push(delimiter);
        }
        out.pop();
        out.push(b'\n');
    }
    out
}

fn may_need_quotes(bytes: &[u8], delimiter: u8) -> bool {
    let is_special = |byte: u8| {
        (byte == delimiter) | (byte == b',') | (byte == b';') | (byte == b'"') | (byte < b' ')
    };
    bytes.iter().fold(false, |any, &byte| any | is_special(byte))
}

/// Prove quickly, as is usually possible, that [`write_cell`] would copy a cell as it is.
fn is_plain(cell: &[u8], delimiter: u8) -> bool {
    (cell.first().is_none_or(u8::is_ascii_alphanumeric) && !may_need_quotes(cell, delimiter))
        || (!cell.contains(&delimiter) && simple_reading(cell).is_some())
}

fn write_cell(cell: &[u8], delimiter: u8, out: &mut Vec<u8>) {
    let shown = text(cell);
    let is_number = || reading(&shown).is_some();
    // A spreadsheet may split at another separator than ours, and so start a cell inside this one.
    let quoted = cell.iter().any(|&byte| match byte {
        b',' => delimiter == b',' || !is_number(),
        _ => byte == delimiter || matches!(byte, b'"' | b'\n' | b'\r' | b';' | b'\t'),
    });
    let starts_formula = |c| "=+-@\u{ff1d}\u{ff0b}\u{ff0d}\u{ff20}".contains(c);
    if quoted {
        out.push(b'"');
    }
    if shown.starts_with(starts_formula) && shown.len() > 1 && !is_number() {
        out.push(b'\'');
    }
    for &byte in cell {
        if byte == b'"' {
            out.push(b'"');
        }
        out.push(byte);
    }
    if quoted {
        out.push(b'"');
    }
}

/// Write numbers with the fewest digits that read back exactly. NaN becomes an empty cell.
pub fn format_numbers(values: impl Iterator<Item = f64>, decimal: Mark) -> Cells {
    let (mut cells, mut block, mut buffer) =
        (Cells::default(), Block::default(), zmij::Buffer::new());
    for value in values {
        let slow;
        // In this range zmij writes what Rust does, in a fifth of the time.
        let text = if (1e-4..1e15).contains(&value.abs()) {
            buffer.format_finite(value)
        } else {
            slow = if value.is_nan() { String::new() } else { format!("{value:?}") };
            &slow
        };
        let text = text.strip_suffix(".0").unwrap_or(text);
        match decimal {
            Mark::Point => block.push(text.as_bytes()),
            Mark::Comma => block.push(text.replace('.', ",").as_bytes()),
        }
    }
    cells.append(block);
    cells
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_are_guarded_and_numbers_are_not() {
        let cells = Cells::from_iter(["=1+1", " @a", "-2+3", "-1,5", "+3", "-", "a,\"b\"", "007"]);
        let written = write_rows(&[&cells], b';');
        assert_eq!(written, b"'=1+1\n' @a\n'-2+3\n-1,5\n+3\n-\n\"a,\"\"b\"\"\"\n007\n");
    }

    #[test]
    fn the_quick_copies_agree_with_the_general_rule() {
        let alphabet = b"1a-=., \";|\n";
        let cell = |number: usize| {
            let letter = |place| alphabet[number / alphabet.len().pow(place) % alphabet.len()];
            Vec::from_iter((0..number as u32 % 5).map(letter))
        };
        for (number, delimiter) in (0..20_000).zip(b",;\t|".iter().cycle()) {
            let cells = [cell(number / 4), cell(number * 7), vec![b'x'; 40]];
            let mut expected = Vec::new();
            for cell in &cells {
                write_cell(cell, *delimiter, &mut expected);
                expected.push(b'\n');
            }
            assert_eq!(write_rows(&[&Cells::from_iter(&cells)], *delimiter), expected);
        }
    }

    #[test]
    fn numbers_read_back_and_are_as_short_as_the_standard_library_makes_them() {
        let values = (0..20_000).map(|at| f64::from(at).sin() * 10_f64.powi(at % 26 - 7));
        let values = Vec::from_iter(values.chain([1e-4, 1e14, 0.0, f64::INFINITY]));
        let cells = format_numbers(values.iter().copied(), Mark::Point);
        for (value, cell) in values.into_iter().zip(cells.iter().map(text)) {
            let standard = format!("{value:?}");
            assert_eq!(cell.parse(), Ok(value));
            assert_eq!(cell.len(), standard.trim_end_matches(".0").len(), "{cell}");
        }
    }

    #[test]
    fn numbers_are_short() {
        let cells = format_numbers([20.0, 0.1, -2.5e-9, f64::NAN].into_iter(), Mark::Comma);
        assert_eq!(cells, Cells::from_iter(["20", "0,1", "-2,5e-9", ""]));
    }
}
