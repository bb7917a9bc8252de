//! Turning a stream of delimited text into columns.

use std::collections::BTreeMap;

use crate::cells::{Block, Cells};
use crate::record::{self, Field};
use crate::threads;

/// The longest row, in bytes. It bounds the memory that an unclosed quote can take.
const MAX_ROW_BYTES: usize = 1 << 20;

/// Text that is not a table. Each message follows the name of the file.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// A quote would swallow other cells.
    #[error(
        "has a stray quote (\") in line {0}, which would hide the cells after it. Remove it, or \
         put the cell in quotes and double the quotes inside it."
    )]
    StrayQuote(u64),
    /// A row is longer than the limit.
    #[error(
        "has a row of over 1 MiB, the most allowed, from line {0}. Look there for a quote (\") \
         that is never closed."
    )]
    LongRow(u64),
    /// A row has more cells than the header allows.
    #[error(
        "has {found} cells in line {line}, where {expected} are expected. Put quotes around a \
         cell that holds the separator, such as a number with a comma, or name every column."
    )]
    CellCount {
        /// The row's line.
        line: u64,
        /// The cells that it has.
        found: usize,
        /// The cells that it should have.
        expected: usize,
    },
}

/// Some rows of a table.
#[derive(Debug, PartialEq)]
pub struct Rows {
    /// The columns that were asked for.
    pub columns: Vec<Cells>,
    /// The line on which each row starts.
    pub lines: Vec<u64>,
}

/// Splits the text below a header, in pieces of any size. Empty rows are passed over.
pub struct Splitter {
    delimiter: u8,
    width: usize,
    keep: Vec<usize>,
    line: u64,
    /// The cells in the first row, or in the header if that is more.
    usual_width: Option<usize>,
    short_rows: BTreeMap<usize, u64>,
    pending: Vec<u8>,
    rows: Rows,
}

impl Splitter {
    /// Start at `line`, below a header of `width` cells, and keep the columns at some positions.
    pub fn new(delimiter: u8, width: usize, keep: Vec<usize>, line: u64) -> Self {
        Self {
            delimiter,
            width,
            line,
            usual_width: None,
            short_rows: BTreeMap::new(),
            pending: Vec::new(),
            rows: no_rows(keep.len()),
            keep,
        }
    }

    /// Read the next piece of the text.
    pub fn push(&mut self, piece: &[u8], last: bool) -> Result<(), Error> {
        self.push_in_parts(piece, last, threads::count(piece.len()))
    }

    fn push_in_parts(&mut self, piece: &[u8], last: bool, parts: usize) -> Result<(), Error> {
        let mut text = std::mem::take(&mut self.pending);
        text.extend_from_slice(piece);
        let mut done = 0;
        // Each thread starts after a line break, on the bet that no quote is open there. The bet
        // is lost if the part before it ends early. The pass below takes over from that point, or
        // from any fault, which it reports with the right line.
        if parts > 1 {
            let bets = cut_at_line_breaks(&text, parts);
            let split = |part: &[u8]| (self.split(part, false, 0), part.len());
            for (stretch, length) in threads::map(bets, parts, split) {
                let Ok(stretch) = stretch else { break };
                if self.usual_width.zip(stretch.usual_width).is_some_and(|(a, b)| a != b) {
                    break;
                }
                let whole = stretch.bytes == length;
                done += self.accept(stretch);
                if !whole {
                    break;
                }
            }
        }
        let stretch = self.split(&text[done..], last, self.line)?;
        done += self.accept(stretch);
        text.drain(..done);
        self.pending = text;
        Ok(())
    }

    /// The line that is read next.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// For each number of cells below the header's, the first line that has so many.
    pub fn short_rows(&self) -> &BTreeMap<usize, u64> {
        &self.short_rows
    }

    /// Hand over the rows that were read since the last call.
    pub fn take(&mut self) -> Rows {
        std::mem::replace(&mut self.rows, no_rows(self.keep.len()))
    }

    /// Split the whole rows at the start of some text. Errors count its lines from `line`.
    fn split(&self, text: &[u8], last: bool, line: u64) -> Result<Stretch, Error> {
        let mut stretch = Stretch {
            columns: vec![Block::default(); self.keep.len()],
            usual_width: self.usual_width,
            ..Stretch::default()
        };
        let mut fields = Vec::new();
        while let rest @ [_, ..] = &text[stretch.bytes..] {
            let line = line + stretch.lines;
            let extent = record::split(rest, self.delimiter, last, &mut fields)
                .map_err(|_| Error::StrayQuote(line))?;
            if extent.as_ref().map_or(rest.len(), |row| row.bytes) > MAX_ROW_BYTES {
                return Err(Error::LongRow(line));
            }
            let Some(extent) = extent else { break };
            self.add_row(&mut stretch, rest, &fields, line)?;
            stretch.lines += extent.lines;
            stretch.bytes += extent.bytes;
            if stretch.lines == 256 {
                let times = text.len() / stretch.bytes * 17 / 16;
                stretch.columns.iter_mut().for_each(|column| column.reserve_times(times));
                stretch.row_lines.reserve_exact(stretch.row_lines.len() * times);
            }
        }
        Ok(stretch)
    }

    #[inline]
    fn add_row(
        &self,
        stretch: &mut Stretch,
        text: &[u8],
        fields: &[Field],
        line: u64,
    ) -> Result<(), Error> {
        let Some(filled) = fields.iter().rposition(|f| !f.is_blank(text)) else {
            return Ok(());
        };
        // Empty cells past the header are harmless on every row. On some rows only, they are the
        // sign of an unquoted separator that has pushed the other cells along.
        let width = fields.len().max(self.width);
        let usual = *stretch.usual_width.get_or_insert(width);
        if filled >= self.width || width != usual {
            let expected = if filled >= self.width { self.width } else { usual };
            return Err(Error::CellCount { line, found: fields.len(), expected });
        }
        if fields.len() < self.width {
            stretch.short_rows.entry(fields.len()).or_insert(stretch.lines);
        }
        for (column, &position) in stretch.columns.iter_mut().zip(&self.keep) {
            match fields.get(position) {
                Some(field) => field.copy_to(text, column),
                None => column.push(b""),
            }
        }
        stretch.row_lines.push(stretch.lines);
        Ok(())
    }

    /// Add the rows that come next, and return the bytes that they took.
    fn accept(&mut self, stretch: Stretch) -> usize {
        for (column, block) in self.rows.columns.iter_mut().zip(stretch.columns) {
            column.append(block);
        }
        self.rows.lines.extend(stretch.row_lines.iter().map(|line| self.line + line));
        for (cells, line) in stretch.short_rows {
            self.short_rows.entry(cells).or_insert(self.line + line);
        }
        self.usual_width = self.usual_width.or(stretch.usual_width);
        self.line += stretch.lines;
        stretch.bytes
    }
}

/// The rows of one part of the text, with lines counted from its start.
#[derive(Default)]
struct Stretch {
    columns: Vec<Block>,
    row_lines: Vec<u64>,
    short_rows: BTreeMap<usize, u64>,
    usual_width: Option<usize>,
    bytes: usize,
    lines: u64,
}

fn cut_at_line_breaks(mut text: &[u8], parts: usize) -> Vec<&[u8]> {
    let next = |left: usize| {
        let middle = text.len() / left;
        let end = text[middle..].iter().position(|&byte| byte == b'\n');
        text.split_off(..end.map_or(text.len(), |end| middle + end + 1))
    };
    (1..=parts).rev().filter_map(next).collect()
}

fn no_rows(columns: usize) -> Rows {
    Rows { columns: vec![Cells::default(); columns], lines: Vec::new() }
}

/// A row that may be the header.
#[derive(Debug)]
pub struct Line {
    /// Its cells, from the left.
    pub cells: Cells,
    /// The byte at which the next row starts.
    pub next_byte: usize,
    /// The line on which the next row starts.
    pub next_line: u64,
}

/// Split the first `count` rows that are not empty. A title with a stray quote is passed over.
pub fn preview(text: &[u8], delimiter: u8, last: bool, count: usize) -> Vec<Line> {
    let (mut next_byte, mut next_line) = (0, 1);
    let (mut rows, mut fields) = (Vec::new(), Vec::new());
    let mut broken = 0;
    while next_byte < text.len() && rows.len() + broken < count {
        let rest = &text[next_byte..];
        let Ok(Some(extent)) = record::split(rest, delimiter, last, &mut fields) else {
            let Some(end) = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r')) else {
                break;
            };
            next_byte += end + 1 + usize::from(rest[end..].starts_with(b"\r\n"));
            next_line += 1;
            broken += 1;
            continue;
        };
        next_byte += extent.bytes;
        next_line += extent.lines;
        if !fields.iter().all(|field| field.is_blank(rest)) {
            rows.push(Line {
                cells: fields.iter().map(|field| field.bytes(rest)).collect(),
                next_byte,
                next_line,
            });
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_in_parts(text: &[u8], piece: usize, parts: usize) -> Result<Rows, Error> {
        let mut splitter = Splitter::new(b',', 3, vec![0, 1, 2], 1);
        for piece in text.chunks(piece) {
            splitter.push_in_parts(piece, false, parts)?;
        }
        splitter.push(b"", true)?;
        Ok(splitter.take())
    }

    fn read(text: &[u8], piece: usize) -> Result<Rows, Error> {
        read_in_parts(text, piece, 1)
    }

    #[test]
    fn threads_change_neither_rows_nor_faults() {
        let rows = ["1,2,3\n", "4\r\n", "\n", "5,\"a\n6,7,8\n\",9\n", "1,2,3,\n", "\"x\n"];
        for number in 0..rows.len().pow(4) {
            let row = |place| rows[number / rows.len().pow(place) % rows.len()];
            let text = String::from_iter((0..4).map(row));
            for (piece, parts) in [(99, 2), (99, 4), (17, 2)] {
                let found = read_in_parts(text.as_bytes(), piece, parts);
                assert_eq!(found, read(text.as_bytes(), 99), "{text:?}");
            }
        }
    }

    #[test]
    fn quotes_and_line_ends() {
        let rows = read(b"a, \"b,\"\"c\"\"\" ,5'2\"\r\n,,\r\"x\r\ny\",\"Al\" B\nz", 64).unwrap();
        assert_eq!(rows.lines, [1, 3, 5]);
        assert_eq!(rows.columns[0], Cells::from_iter(["a", "x\r\ny", "z"]));
        assert_eq!(rows.columns[1], Cells::from_iter(["b,\"c\"", "\"Al\" B", ""]));
        assert_eq!(rows.columns[2], Cells::from_iter(["5'2\"", "", ""]));
    }

    #[test]
    fn no_quote_swallows_a_row() {
        for text in ["1,2,\"a\n3,4,b\n", "1,2,\"a\n3,4,\"b\n", "1,2,\"\n3,4,\"\n"] {
            assert_eq!(read(text.as_bytes(), 64), Err(Error::StrayQuote(1)));
        }
    }

    #[test]
    fn every_short_text_splits_the_same_in_any_pieces() {
        let alphabet = b"a,\" \r\n";
        for number in 0..alphabet.len().pow(7) {
            let text: Vec<u8> = (0..7)
                .map(|place| alphabet[number / alphabet.len().pow(place) % alphabet.len()])
                .collect();
            assert_eq!(read(&text, 1), read(&text, 7), "{}", text.escape_ascii());
        }
    }
}
