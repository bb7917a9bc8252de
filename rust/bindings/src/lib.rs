//! The `poolrs._core` extension module.

mod convert;
mod distinct;
mod execute;
mod fitting;
mod gam;
mod memory;
mod prevalence;
mod scoring;
mod surfaces;
mod tables;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    tables::register(module)?;
    distinct::register(module)?;
    gam::register(module)?;
    module.add_class::<fitting::Sample>()?;
    module.add_class::<fitting::Curve>()?;
    module.add_class::<scoring::Table>()?;
    module.add_class::<surfaces::Cloud>()?;
    module.add_class::<surfaces::Surface>()?;
    module.add_function(wrap_pyfunction!(prevalence::prevalences, module)?)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
