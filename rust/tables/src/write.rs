//! Writing delimited text that a spreadsheet will not run.

use crate::cells::{Cells, text};
use crate::numbers::{Mark, reading};

/// Write columns as rows. A cell that a spreadsheet would take for a formula gets a leading `'`.
pub fn write_rows(columns: &[&Cells], delimiter: u8) -> Vec<u8> {
    let mut out = Vec::new();
    for row in 0..columns.iter().map(|cells| cells.len()).max().unwrap_or(0) {
        for (position, cells) in columns.iter().enumerate() {
            if position > 0 {
                out.push(delimiter);
            }
            write_cell(cells.get(row).unwrap_or_default(), delimiter, &mut out);
        }
        out.push(b'\n');
    }
    out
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
    let format = |value: f64| {
        if value.is_nan() {
            return String::new();
        }
        let text = format!("{value:?}");
        let text = text.strip_suffix(".0").unwrap_or(&text);
        text.replace('.', decimal.symbol().encode_utf8(&mut [0]))
    };
    values.map(format).collect()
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
    fn numbers_are_short() {
        let cells = format_numbers([20.0, 0.1, -2.5e-9, f64::NAN].into_iter(), Mark::Comma);
        assert_eq!(cells, Cells::from_iter(["20", "0,1", "-2,5e-9", ""]));
    }
}
