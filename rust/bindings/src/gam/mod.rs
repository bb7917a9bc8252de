//! Additive models.

mod design;
mod individuals;
mod intervals;
mod limits;
mod model;
mod predictor;
mod random;
mod resampled;
mod scorer;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    predictor::register(module)?;
    scorer::register(module)?;
    design::register(module)?;
    individuals::register(module)?;
    intervals::register(module)?;
    limits::register(module)?;
    module.add_function(wrap_pyfunction!(resampled::resampled_sums, module)?)?;
    module.add_class::<random::LevelErrors>()?;
    module.add_class::<model::Model>()
}
