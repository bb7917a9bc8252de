//! A fit's D, on cells of people.

use nalgebra::{DMatrix, DVector};

use super::cells;
use super::divergence::{Divergence, Noise};
use super::pieces::{Piece, thinned};
use crate::error::{Error, Result, ensure};
use crate::gam::solver::{CurvePrior, Model, Posterior, Solution, revisit};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;

/// A pool's likelihood is taken for normal if no member's predictor has an error this large.
const WELL_KNOWN: f64 = 0.02;
/// A member whose mean is a smaller share of their pool's is in an empty group, and has no part.
const HELD: f64 = 1e-28;

/// All that it takes to find the limits of any estimate from one fit.
pub struct Profile {
    /// R', for the coefficients in the caller's units.
    pub(super) whitening: DMatrix<f64>,
    /// A column for each cell, with the derivatives of its predictor by u.
    pub(super) cells: DMatrix<f64>,
    /// Q
    pub(super) rest: DMatrix<f64>,
    pub(super) pieces: Vec<Piece>,
    /// Cells, with their shares of a pool's fitted mean.
    pub(super) members: Vec<(u32, f64)>,
}

impl Profile {
    /// `cautious` is as [`Uncertainty`](crate::gam::Uncertainty) has it.
    pub fn new(
        model: &Model,
        solution: &Solution,
        cautious: &[DMatrix<f64>],
        noise: Noise,
        runtime: Runtime,
    ) -> Result<Self> {
        let fit = revisit(model, solution, runtime)?;
        let sizes = model.curves.iter().map(|curve| (curve.columns.len(), curve.columns.len()));
        ensure(
            sizes.eq(cautious.iter().map(DMatrix::shape)) && noise.dispersion() > 0.0,
            "The priors do not belong to the model.",
        )?;
        let (rows, state, loadings) = (&model.rows, &fit.state, fit.system.loadings());
        let priors = Vec::from_iter(cautious.iter().map(CurvePrior::centred));
        let root = Posterior::new(&fit.system.equations.gram, &priors)?.root();
        let (root, weights) = (root * noise.dispersion().sqrt(), &fit.linearised.working.weights);
        let information = rows.by_pool(runtime, |pool| {
            weights[pool] * state.fitted[pool].powi(2) / noise.dispersion()
        })?;
        let at = model.at(state, &fit.importance);
        let divergences = noise.divergences(model, at, &information, runtime)?;

        let sketches = cells::sketches(rows, &root, loadings, runtime)?;
        let people = |pool: usize| {
            let least = HELD * state.fitted[pool];
            rows.pooling.places_of(pool).filter(move |&person| state.means[person] >= least)
        };
        let (white, of_levels) = (root.transpose(), loadings.map(|own| -root.transpose() * own));
        let error = |person: usize| {
            let mut sum = DVector::zeros(white.nrows());
            rows.entries(person).for_each(|(at, value)| sum.axpy(value, &white.column(at), 1.0));
            if let (Some(levels), Some(own)) = (&rows.levels, &of_levels) {
                levels.of(person).iter().for_each(|&level| sum += own.column(level as usize));
            }
            sum.norm()
        };
        let pools = Vec::from_iter((0..rows.n_pools()).filter(|&pool| {
            let (own, (divergence, weight)) =
                (&sketches[rows.pooling.places_of(pool)], divergences[pool]);
            let is_normal = matches!(divergence, Divergence::Measured)
                && own.iter().all(|sketch| *sketch == own[0]);
            weight > 0.0 && !is_normal && people(pool).any(|person| error(person) > WELL_KNOWN)
        }));
        let chosen = pools.iter().flat_map(|&pool| people(pool));
        let (mut codes, count) = cells::assign(&sketches, chosen.clone(), cells::COUNTS, runtime)?;
        cells::number_by_mean(&mut codes, count, chosen, &state.means);

        // A cell's row is the mean of its members' x - K z, by what they tell.
        let (mut sums, mut totals) = (DMatrix::<f64>::zeros(rows.size, count), vec![0.0; count]);
        let (mut members, mut pieces, mut known) = (Vec::new(), Vec::new(), Vec::new());
        let (mut whole, mut own) = (Vec::new(), Vec::<(u32, f64)>::new());
        for &pool in &pools {
            let part = |person: usize| rows.pooling.share[person] * state.means[person];
            let total: f64 = people(pool).map(part).sum();
            own.clear();
            for person in people(pool) {
                let (cell, share) = (codes[person] as usize, part(person) / total);
                let weight = (share * information[pool]).max(1e-200);
                let sum = &mut sums.as_mut_slice()[cell * rows.size..][..rows.size];
                rows.entries(person).for_each(|(column, value)| sum[column] += weight * value);
                if let (Some(levels), Some(loadings)) = (&rows.levels, loadings) {
                    for &level in levels.of(person) {
                        add_multiple(sum, -weight, loadings.column(level as usize).as_slice());
                    }
                }
                totals[cell] += weight;
                own.push((codes[person], share));
            }
            own.sort_by_key(|each| each.0);
            let (divergence, weight) = divergences[pool];
            if own[0].0 == own[own.len() - 1].0 {
                whole.push((own[0].0, divergence.class(), pool));
                continue;
            }
            let start = members.len();
            let runs = own.chunk_by(|a, b| a.0 == b.0);
            members.extend(runs.map(|run| (run[0].0, run.iter().map(|it| it.1).sum::<f64>())));
            let (importance, members) = (fit.importance[pool], start..members.len());
            pieces.push(Piece { divergence, weight, importance, members });
            known.push(information[pool]);
        }
        whole.sort_unstable();
        for run in whole.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (divergence, weight) = Divergence::merged(run.iter().map(|it| divergences[it.2]));
            let own = || run.iter().map(|it| (information[it.2].max(1e-200), fit.importance[it.2]));
            let told: f64 = own().map(|it| it.0).sum();
            let importance = own().map(|it| it.0 / told * it.1).sum();
            pieces.push(Piece {
                divergence,
                weight,
                importance,
                members: members.len()..members.len() + 1,
            });
            members.push((run[0].0, 1.0));
            known.push(told);
        }
        sums.column_iter_mut().zip(totals).for_each(|(mut sum, total)| sum /= total);

        let (cells, rank) = (root.transpose() * sums, root.ncols());
        let (whitening, rest) = (model.restore_rows(root).transpose(), DMatrix::zeros(0, 0));
        let mut profile = Self { whitening, cells, rest, pieces, members };
        profile.rest = without_negative_part(DMatrix::identity(rank, rank) - profile.gram(&known));
        runtime.check()?;
        profile.pieces = thinned(profile.pieces, &known, &profile.members, count);
        profile.whitened()
    }

    /// The sum of the squares of the pieces' rows, under some weights.
    fn gram(&self, weights: &[f64]) -> DMatrix<f64> {
        let mut images = DMatrix::<f64>::zeros(self.cells.nrows(), self.cells.ncols());
        let (rank, mut row) = (self.cells.nrows(), DVector::zeros(self.cells.nrows()));
        for (piece, weight) in self.pieces.iter().zip(weights) {
            let members = &self.members[piece.members.clone()];
            row.fill(0.0);
            for &(cell, share) in members {
                let own = self.cells.column(cell as usize);
                add_multiple(row.as_mut_slice(), share, own.as_slice());
            }
            for &(cell, share) in members {
                let image = &mut images.as_mut_slice()[cell as usize * rank..][..rank];
                add_multiple(image, weight * share, row.as_slice());
            }
        }
        let gram = images * self.cells.transpose();
        0.5 * (&gram + gram.transpose())
    }

    /// The pieces bend a little otherwise than the fit's weights say. This changes u so that D is
    /// u'u / 2 near the fit all the same.
    fn whitened(self) -> Result<Self> {
        let bend = |piece: &Piece| piece.weight * piece.divergence.at(1.0)[2].max(0.0);
        let mut hessian = &self.rest + self.gram(&Vec::from_iter(self.pieces.iter().map(bend)));
        (0..hessian.nrows()).for_each(|k| hessian[(k, k)] += 1e-9);
        let inverse =
            Cholesky::new(hessian).ok_or(Error::NotIdentified)?.inverse_root().transpose();
        Ok(Self {
            whitening: &inverse * self.whitening,
            cells: &inverse * self.cells,
            rest: &inverse * self.rest * inverse.transpose(),
            ..self
        })
    }
}

/// Where unlike people share both cells and pools, the pieces may claim more than the pools told.
fn without_negative_part(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.nrows();
    if (&matrix + DMatrix::identity(size, size) * 1e-8).cholesky().is_some() {
        return matrix;
    }
    let mut eigen = matrix.symmetric_eigen();
    eigen.eigenvalues.apply(|value| *value = value.max(0.0));
    eigen.recompose()
}
