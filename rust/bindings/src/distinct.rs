//! The distinct cells of a column in memory.

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use poolrs_tables as tables;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::memory::require_room;

type Bytes<'py> = PyReadonlyArray1<'py, u8>;

/// For each row, if all are distinct. Fewer are usual, so this is no more than a place in a list.
const ROW_BYTES: usize = 16;

#[derive(FromPyObject)]
enum Index<'py> {
    LongOffsets(PyReadonlyArray1<'py, i64>),
    Offsets(PyReadonlyArray1<'py, i32>),
    Views(Bytes<'py>),
    Width(usize),
}

/// What finds each cell, the buffers that hold them, and which are missing.
#[derive(FromPyObject)]
struct Chunk<'py>(Index<'py>, Vec<Bytes<'py>>, Option<PyReadonlyArray1<'py, bool>>);

impl Chunk<'_> {
    fn view(&self) -> PyResult<tables::Chunk<'_>> {
        let buffers = self.1.iter().map(Bytes::as_slice).collect::<Result<Vec<_>, _>>()?;
        let bytes = buffers.first().copied().unwrap_or_default();
        let layout = match &self.0 {
            Index::LongOffsets(offsets) => tables::Layout::LongOffsets(bytes, offsets.as_slice()?),
            Index::Offsets(offsets) => tables::Layout::Offsets(bytes, offsets.as_slice()?),
            Index::Views(views) => tables::Layout::Views(views.as_slice()?.as_chunks().0, buffers),
            Index::Width(width) => tables::Layout::Fixed(bytes, *width),
        };
        Ok(tables::Chunk {
            layout,
            missing: self.2.as_ref().map(|each| each.as_slice()).transpose()?,
        })
    }
}

/// Writes each row's place among the distinct cells, or -1, and returns each of those's first row.
#[pyfunction]
fn distinct_bytes(
    py: Python<'_>,
    chunks: Vec<Chunk>,
    mut places: PyReadwriteArray1<i32>,
    threads: usize,
) -> PyResult<Vec<usize>> {
    let chunks = chunks.iter().map(Chunk::view).collect::<PyResult<Vec<_>>>()?;
    let places = places.as_slice_mut()?;
    require_room(places.len(), ROW_BYTES)?;
    py.detach(|| tables::find_distinct(&chunks, places, threads))
        .ok_or_else(|| PyValueError::new_err("A column's buffers are malformed."))
}

/// The same for objects. Equal text is one cell, and anything else is told apart by identity.
#[pyfunction]
fn distinct_objects(
    py: Python<'_>,
    cells: PyReadonlyArray1<Py<PyAny>>,
    mut places: PyReadwriteArray1<i32>,
) -> PyResult<Vec<usize>> {
    const SLOT_BITS: u32 = 12;
    let (cells, places) = (cells.as_slice()?, places.as_slice_mut()?);
    require_room(places.len(), ROW_BYTES)?;
    let (mut firsts, mut texts, mut of_texts) = (Vec::new(), tables::Seen::default(), Vec::new());
    // A column most often holds a few objects, each many times.
    let mut recent = vec![(usize::MAX, 0); 1 << SLOT_BITS];
    for (row, (cell, out)) in cells.iter().zip(places).enumerate() {
        let address = cell.as_ptr() as usize;
        let slot = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS);
        let known = &mut recent[slot as usize];
        if known.0 != address {
            let text =
                cell.bind(py).cast_exact::<PyString>().ok().and_then(|text| text.to_str().ok());
            let own = text.and_then(|text| texts.place(text.as_bytes(), text.len(), row));
            let place =
                own.and_then(|own| of_texts.get(own as usize).copied()).unwrap_or_else(|| {
                    of_texts.extend(own.map(|_| firsts.len() as i32));
                    firsts.push(row);
                    firsts.len() as i32 - 1
                });
            *known = (address, place);
        }
        *out = known.1;
    }
    Ok(firsts)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(distinct_bytes, module)?)?;
    module.add_function(wrap_pyfunction!(distinct_objects, module)?)
}
