//! The independent prior: an effect for each level of a category, all normal with one variance.
//!
//! It has no null space. Its levels may be too many for a block, so they are numbered apart from
//! the coefficients, and the solver eliminates them.

/// A random effect.
#[derive(Debug, Clone, Copy)]
pub struct Grouping<'a> {
    /// Each of the study's rows' level. Only a row that informs nothing may have none.
    pub levels: &'a [i64],
    /// The number of levels.
    pub count: usize,
}
