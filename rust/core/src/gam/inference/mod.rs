//! What is said about a fit. Nothing here names a family.

mod bootstrap;
mod clusters;
mod conclusion;
mod covariance;
mod df;
mod influence;
mod significance;

pub use bootstrap::bootstrap;
pub use conclusion::{Uncertainty, conclude};
pub use df::{ClusterLeverages, Satterthwaite};
pub use influence::{Influences, influences, normal_scores};
pub use significance::hotelling;
