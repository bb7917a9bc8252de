//! The pools that D adds up.
//!
//! A pool's divergence does not depend on how it read, only on who is in it. So where there are many
//! that mix cells, a sample can stand for them all.

use std::ops::Range;

use super::divergence::Divergence;

/// The sample has at least so many pools, and so many for each cell.
const SAMPLE: (f64, f64) = (256.0, 3.0);
const RAKINGS: usize = 12;

/// One pool, or several alike.
pub(super) struct Piece {
    pub divergence: Divergence,
    pub weight: f64,
    /// What sampling weights have multiplied that by.
    pub importance: f64,
    /// Its part of the list of cells and their shares.
    pub members: Range<usize>,
}

/// Samples the pieces that mix cells, with the greatest chances for those that tell most of a cell.
/// Raking their weights (Deming and Stephan, 1940) then gives each cell its information back.
pub(super) fn thinned(
    pieces: Vec<Piece>,
    information: &[f64],
    members: &[(u32, f64)],
    n_cells: usize,
) -> Vec<Piece> {
    let own = |place: usize| {
        members[pieces[place].members.clone()].iter().map(|&(cell, share)| (cell as usize, share))
    };
    let told = |place: usize| information[place].max(1e-200);
    let mixed = Vec::from_iter((0..pieces.len()).filter(|&place| own(place).len() > 1));
    let wanted = SAMPLE.0.max(SAMPLE.1 * n_cells as f64);
    if mixed.len() as f64 <= wanted {
        return pieces;
    }
    let totals_of = |places: &[usize], factors: &[f64]| {
        let mut totals = vec![1e-300; n_cells];
        for &place in places {
            own(place)
                .for_each(|(cell, share)| totals[cell] += share * told(place) * factors[place]);
        }
        totals
    };
    let mut factors = vec![1.0; pieces.len()];
    let totals = totals_of(&mixed, &factors);
    // In this order, the sample depends on neither labels nor the order of the rows.
    let mut ranked = Vec::from_iter(mixed.iter().map(|&place| {
        let parts = own(place).map(|(cell, share)| (share * told(place) / totals[cell], cell));
        let most = parts.clone().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |it| it.1);
        (most, parts.map(|it| it.0).sum::<f64>(), place)
    }));
    ranked.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let (scale, mut due) = (wanted / ranked.iter().map(|it| it.1).sum::<f64>(), 0.493);
    let mut kept = Vec::new();
    for (_, size, place) in ranked {
        let chance = (scale * size).min(1.0);
        due += chance;
        factors[place] = if due >= 1.0 { chance.recip() } else { 0.0 };
        if due >= 1.0 {
            due -= 1.0;
            kept.push(place);
        }
    }
    for _ in 0..RAKINGS {
        let now = totals_of(&kept, &factors);
        for &place in &kept {
            let weights = own(place).map(|(cell, share)| (cell, share / totals[cell]));
            let logs =
                weights.clone().map(|(cell, weight)| weight * (totals[cell] / now[cell]).ln());
            factors[place] *= (logs.sum::<f64>() / weights.map(|it| it.1).sum::<f64>()).exp();
        }
    }
    let both = pieces.into_iter().zip(factors).filter(|&(_, factor)| factor > 0.0);
    both.map(|(piece, factor)| Piece { weight: piece.weight * factor, ..piece }).collect()
}
