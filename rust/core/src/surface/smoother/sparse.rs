//! Windows that hold few people. Finding them costs more than summing them, so their rows are kept.

use super::places::Places;
use crate::error::Result;
use crate::local::Systems;
use crate::numeric::runtime::Runtime;
use crate::surface::PIECE;
use crate::surface::cloud::{Point, padded};
use crate::surface::local::Rows;

/// The most entries in all: a fixed number, and so many more for each place.
const MOST_ENTRIES: (usize, usize) = (1 << 20, 16);

/// Some rows of the smoother.
#[derive(Default)]
pub(super) struct SparseRows {
    /// Each row's place, and the end of its entries.
    ends: Vec<(u32, u32)>,
    people: Vec<u32>,
    factors: Vec<f64>,
}

impl SparseRows {
    /// Takes those that it serves out of the targets. Kernel weights under `least` are dropped.
    pub fn new(
        (rows, places): (&Rows, &Places),
        (bandwidths, least): (Point, f64),
        targets: &mut Vec<u32>,
        runtime: Runtime,
    ) -> Result<Vec<Self>> {
        let longest =
            (MOST_ENTRIES.0 + MOST_ENTRIES.1 * places.points.len()) / targets.len().max(1);
        let pieces = runtime.map(targets.len().div_ceil(PIECE), |piece| {
            let (mut kept, mut others, mut systems) =
                (Self::default(), Vec::new(), Systems::default());
            for &place in targets.iter().skip(piece * PIECE).take(PIECE) {
                runtime.check()?;
                let (point, start) =
                    (padded(places.points[place as usize].into_iter()), kept.people.len());
                let is_found = rows.equivalent_kernel(
                    point,
                    (bandwidths, least),
                    &mut systems,
                    |person, factor| {
                        kept.people.push(person as u32);
                        kept.factors.push(factor);
                    },
                );
                if is_found && kept.people.len() - start <= longest {
                    kept.ends.push((place, kept.people.len() as u32));
                } else {
                    kept.people.truncate(start);
                    kept.factors.truncate(start);
                    others.push(place);
                }
            }
            kept.people.shrink_to_fit();
            kept.factors.shrink_to_fit();
            Ok((kept, others))
        })?;
        let (kept, others): (_, Vec<_>) = pieces.into_iter().unzip();
        *targets = others.concat();
        Ok(kept)
    }

    /// Writes the fits at its places, given each person's weighted response.
    pub fn smooth(&self, sums: &[f64], out: &mut [f64]) {
        let mut start = 0;
        for &(place, end) in &self.ends {
            let row = std::mem::replace(&mut start, end as usize)..end as usize;
            let entries = self.people[row.clone()].iter().zip(&self.factors[row]);
            out[place as usize] = entries.map(|(&person, own)| own * sums[person as usize]).sum();
        }
    }
}
