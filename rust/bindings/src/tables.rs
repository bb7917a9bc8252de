//! Delimited text for `poolrs._tables`.

use std::collections::BTreeMap;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use poolrs_tables as tables;
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};

use crate::memory::{SORTED_ROW, require_room};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

fn mark(symbol: char) -> tables::Mark {
    match symbol {
        ',' => tables::Mark::Comma,
        _ => tables::Mark::Point,
    }
}

/// The text of one column.
#[pyclass(frozen, module = "poolrs._core")]
struct Cells(tables::Cells);

/// The first row of each kind in a column of numbers, by decimal mark.
#[pyclass(frozen, get_all, module = "poolrs._core")]
struct Survey {
    invalid: Option<usize>,
    decisive: BTreeMap<char, usize>,
    grouped: BTreeMap<char, usize>,
    ambiguous: BTreeMap<char, usize>,
}

#[pymethods]
impl Cells {
    #[new]
    fn new(texts: Vec<Bound<'_, PyString>>) -> Self {
        Self(texts.iter().map(|text| text.to_string_lossy().into_owned()).collect())
    }

    #[staticmethod]
    fn from_numbers(py: Python<'_>, values: PyReadonlyArray1<'_, f64>, decimal: char) -> Self {
        let values = values.as_array();
        Self(py.detach(|| tables::format_numbers(values.iter().copied(), mark(decimal))))
    }

    /// Undo `joined`.
    #[staticmethod]
    fn from_joined(bytes: &[u8], offsets: PyReadonlyArray1<'_, i64>) -> PyResult<Self> {
        let cell = |ends: &[i64]| {
            bytes
                .get(ends[0] as usize..ends[1] as usize)
                .ok_or_else(|| PyIndexError::new_err(ends[1]))
        };
        offsets.as_slice()?.windows(2).map(cell).collect::<PyResult<_>>().map(Self)
    }

    /// The cells end to end in UTF-8, untrimmed, and the offsets between which each lies.
    fn joined<'py>(&self, py: Python<'py>) -> (Bound<'py, PyBytes>, Array<'py, i64>) {
        let (bytes, offsets) = py.detach(|| self.0.joined());
        (PyBytes::new(py, &bytes), offsets.into_pyarray(py))
    }

    /// The most digits in a whole number, and whether all are whole. None if any is like a code.
    fn most_whole_digits(&self, py: Python<'_>) -> Option<(usize, bool)> {
        py.detach(|| tables::most_whole_digits(&self.0))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __getitem__(&self, row: usize) -> PyResult<String> {
        let text = self.0.text(row).ok_or_else(|| PyIndexError::new_err(row))?;
        Ok(text.into_owned())
    }

    /// One cell alone, with its bytes unchanged.
    fn only(&self, row: usize) -> Self {
        Self(self.0.get(row).into_iter().collect())
    }

    /// Some of the cells, with their bytes unchanged.
    fn take(&self, rows: PyReadonlyArray1<'_, i64>) -> PyResult<Self> {
        require_room(rows.as_array().len(), SORTED_ROW)?;
        let cell = |&row: &i64| self.0.get(row as usize).ok_or_else(|| PyIndexError::new_err(row));
        rows.as_array().iter().map(cell).collect::<PyResult<_>>().map(Self)
    }

    /// The distinct cells, trimmed, and each row's place among them.
    fn distinct<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyList>, Array<'py, i64>)> {
        require_room(self.0.len(), SORTED_ROW)?;
        let (places, cells) = py.detach(|| tables::distinct_cells(&self.0));
        let texts: Vec<_> = (0..cells.len()).filter_map(|row| cells.text(row)).collect();
        Ok((PyList::new(py, texts)?, places.into_pyarray(py)))
    }

    fn first_guessed(&self) -> Option<usize> {
        self.0.first_guessed()
    }

    fn numbers<'py>(&self, py: Python<'py>, decimal: char) -> PyResult<(Array<'py, f64>, Survey)> {
        require_room(self.0.len(), size_of::<f64>())?;
        let (values, survey) = py.detach(|| tables::read_numbers(&self.0, mark(decimal)));
        let by_mark = |rows: [Option<usize>; 2]| {
            let pairs = ['.', ','].into_iter().zip(rows);
            pairs.filter_map(|(mark, row)| Some((mark, row?))).collect()
        };
        let survey = Survey {
            invalid: survey.invalid,
            decisive: by_mark(survey.decisive),
            grouped: by_mark(survey.grouped),
            ambiguous: by_mark(survey.ambiguous),
        };
        Ok((values.into_pyarray(py), survey))
    }

    /// Each row's whole number and None, or else each row's code and the distinct labels.
    fn labels<'py>(
        &self,
        py: Python<'py>,
        decimal: Option<char>,
    ) -> PyResult<(Array<'py, i64>, Option<Bound<'py, PyList>>)> {
        require_room(self.0.len(), SORTED_ROW)?;
        Ok(match py.detach(|| tables::read_labels(&self.0, decimal.map(mark))) {
            tables::Labels::Whole(numbers) => (numbers.into_pyarray(py), None),
            tables::Labels::Coded { codes, distinct } => {
                let texts: Vec<_> = distinct.iter().map(String::from_utf8_lossy).collect();
                (codes.into_pyarray(py), Some(PyList::new(py, texts)?))
            }
        })
    }
}

/// Splits the text below a header into columns.
#[pyclass(module = "poolrs._core")]
struct Splitter(tables::Splitter);

#[pymethods]
impl Splitter {
    #[new]
    fn new(delimiter: u8, width: usize, keep: Vec<usize>, line: u64) -> Self {
        Self(tables::Splitter::new(delimiter, width, keep, line))
    }

    /// Read a piece of text, and return the line that comes next.
    fn push(&mut self, py: Python<'_>, piece: &[u8], last: bool) -> PyResult<u64> {
        // At worst each byte is a row, and the list of their lines doubles.
        require_room(2 * piece.len() + self.0.line() as usize, 16)?;
        py.detach(|| self.0.push(piece, last))
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(self.0.line())
    }

    fn short_rows(&self) -> BTreeMap<usize, u64> {
        self.0.short_rows().clone()
    }

    fn take<'py>(&mut self, py: Python<'py>) -> (Vec<Cells>, Array<'py, u64>) {
        let rows = self.0.take();
        let columns = rows.columns.into_iter().map(Cells).collect();
        (columns, rows.lines.into_pyarray(py))
    }
}

/// The first rows of some text, each with the byte and the line at which the next one starts.
#[pyfunction]
fn preview_rows(text: &[u8], delimiter: u8, last: bool, count: usize) -> Vec<(Cells, usize, u64)> {
    let rows = tables::preview(text, delimiter, last, count).into_iter();
    rows.map(|row| (Cells(row.cells), row.next_byte, row.next_line)).collect()
}

/// Columns as delimited text.
#[pyfunction]
fn write_rows<'py>(
    py: Python<'py>,
    columns: Vec<Bound<'py, Cells>>,
    delimiter: u8,
) -> Bound<'py, PyBytes> {
    let columns: Vec<_> = columns.iter().map(|cells| &cells.get().0).collect();
    PyBytes::new(py, &py.detach(|| tables::write_rows(&columns, delimiter)))
}

/// Add this file's classes and functions to the module.
pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Cells>()?;
    module.add_class::<Survey>()?;
    module.add_class::<Splitter>()?;
    module.add_function(wrap_pyfunction!(preview_rows, module)?)?;
    module.add_function(wrap_pyfunction!(write_rows, module)?)
}
