//! The places at which a fit is held. People with equal covariates can share one.

use std::ops::Range;

use super::Pooling;
use crate::error::Result;
use crate::numeric::runtime::Runtime;

/// A pooling whose people are divided into consecutive runs, each of which is a site.
pub(crate) trait Sites: Send + Sync {
    fn pooling(&self) -> &Pooling;

    fn n_sites(&self) -> usize;

    /// The site of each of the pooling's `member_person`, unless everyone has their own.
    fn member_sites(&self) -> Option<Vec<u32>>;

    /// The shares of a run of the pooling's `member_person`.
    fn member_shares(&self, places: Range<usize>) -> impl Iterator<Item = f64>;

    /// [`Self::site_sums`], into zeros, for the sites from `first` on.
    fn fill_site_sums(
        &self,
        first: usize,
        sums: &mut [f64],
        write: impl Fn(Range<usize>, &mut [f64]),
    );

    /// Sums over the people at each site. `write` gives the summands of a run of people.
    fn site_sums(
        &self,
        runtime: Runtime,
        write: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.n_sites()];
        runtime.for_pieces(&mut sums, 1 << 13, |first, sums| {
            self.fill_site_sums(first, sums, &write);
            Ok(())
        })?;
        Ok(sums)
    }

    /// A pool's variance if every person's were one.
    fn noise_factor(&self, pool: usize) -> f64 {
        let places = self.pooling().places_of(pool);
        if !self.pooling().has_volumes {
            return 1.0 / f64::from(places.len() as u32);
        }
        self.member_shares(places).map(|share| share * share).sum()
    }
}

/// Each person is a site.
impl Sites for Pooling {
    fn pooling(&self) -> &Pooling {
        self
    }

    fn n_sites(&self) -> usize {
        self.n_people()
    }

    fn member_sites(&self) -> Option<Vec<u32>> {
        None
    }

    fn member_shares(&self, places: Range<usize>) -> impl Iterator<Item = f64> {
        self.member_person[places].iter().map(|&person| self.share[person as usize])
    }

    fn fill_site_sums(
        &self,
        first: usize,
        sums: &mut [f64],
        write: impl Fn(Range<usize>, &mut [f64]),
    ) {
        write(first..first + sums.len(), sums);
    }
}
