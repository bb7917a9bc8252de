//! The `poolrs._core` extension module.

mod tables;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    tables::register(module)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
