//! Delimited text, numbers and labels as people type them.
//!
//! Cells stay as the file's own bytes until something needs their meaning, so a table in any
//! encoding that extends ASCII is written back unchanged.
//!
//! ```
//! use poolrs_tables::{Mark, Splitter, read_numbers};
//!
//! let mut splitter = Splitter::new(b';', 2, vec![1], 1);
//! splitter.push(b"a;1.234,5\r\n\r\nb;0,25", true)?;
//! let rows = splitter.take();
//! assert_eq!(rows.lines, [1, 3]);
//! assert_eq!(read_numbers(&rows.columns[0], Mark::Comma).0, [1234.5, 0.25]);
//! # Ok::<(), poolrs_tables::Error>(())
//! ```

mod cells;
mod distinct;
mod labels;
mod numbers;
mod record;
mod split;
mod threads;
mod write;

pub use cells::Cells;
pub use distinct::{Chunk, Layout, Seen, find_distinct};
pub use labels::{Labels, distinct_cells, read_labels};
pub use numbers::{Mark, Survey, most_whole_digits, read_numbers};
pub use split::{Error, Line, Rows, Splitter, preview};
pub use write::{format_numbers, write_rows};
