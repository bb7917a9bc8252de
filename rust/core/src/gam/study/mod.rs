//! A study's rows, and the passes over them. Nothing here knows what a result means.

mod equations;
mod lanes;
mod levels;
mod members;
mod passes;
mod patterns;
mod row;
mod rows;

pub(crate) use equations::NormalEquations;
pub(super) use lanes::StateInLanes;
pub(super) use levels::{LevelGram, Levels, run_of_each};
pub use members::Members;
pub(super) use members::Person;
pub(super) use passes::State;
pub(super) use row::Row;
pub(super) use rows::PIECE;
pub use rows::Rows;
