//! Additive models.

mod individuals;
mod intervals;
mod model;
mod predictor;
mod random;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    predictor::register(module)?;
    individuals::register(module)?;
    intervals::register(module)?;
    module.add_class::<random::LevelErrors>()?;
    module.add_class::<model::Model>()
}
