//! What is said about a fit. Nothing here names a family.

mod assay;
mod bootstrap;
mod clusters;
mod components;
mod conclusion;
mod covariance;
mod df;
mod influence;
mod level_errors;
mod profile;
mod significance;
mod units;

pub use assay::{assay_profile, log_spreads};
pub use bootstrap::{Refitting, bootstrap};
pub use components::Component;
pub use conclusion::{Uncertainty, conclude};
pub use df::{ClusterLeverages, Satterthwaite};
pub use influence::{Influences, influences, normal_scores};
pub use level_errors::{LevelErrors, LevelSlopes};
pub use significance::hotelling;
pub use units::sites_of_pools;
