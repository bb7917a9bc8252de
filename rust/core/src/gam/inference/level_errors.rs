//! The errors of the levels' effects.
//!
//! An effect errs by -K' times the coefficients' error, and independently by an error of the
//! covariance phi C^-1. K and C are those of `solver/eliminated.rs`.

use nalgebra::DMatrix;

use crate::error::{Error, Result, ensure};
use crate::gam::solver::{Criterion, Eliminated, Model, Solution, revisit};
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::{add_multiple, dot};

/// What intervals at named levels need.
pub struct LevelErrors {
    eliminated: Eliminated,
    /// See `Levels::places`.
    places: Vec<u32>,
    /// The root of phi times each level's importance, in the caller's units.
    scales: Vec<f64>,
    /// The number of coefficients, with the known ones.
    size: usize,
}

/// Some estimates' derivatives by the effects. Each estimate has `width` levels, by the caller's
/// numbers, of which a negative one is none.
#[derive(Debug, Clone, Copy)]
pub struct LevelSlopes<'a> {
    /// The levels.
    pub levels: &'a [i64],
    /// The derivative by each.
    pub slopes: &'a [f64],
    /// How many each estimate has.
    pub width: usize,
}

impl LevelErrors {
    /// Linearises a solution of the model.
    pub fn new(model: &Model, solution: &Solution, runtime: Runtime) -> Result<Self> {
        let fit = revisit(model, solution, runtime)?;
        let problem = fit.linearised.problem(model, &fit.state, runtime)?;
        let at = (model.at(&fit.state, &fit.importance), &fit.weights);
        let criterion =
            Criterion::new(model, at, (&fit.linearised, &problem), &solution.priors, runtime)?;
        let (Some(criterion), Some(eliminated)) = (criterion, fit.system.eliminated) else {
            return Err(Error::Invalid("The model has no random effects.".into()));
        };
        let phi = criterion.at(criterion.theta(&solution.ratios))?.dispersion;
        let (levels, unit) = (criterion.levels, phi.sqrt() * model.unit);
        let scales = fit.weights.importance.iter().map(|own| unit * own.sqrt()).collect();
        let (places, size) = (levels.places.clone(), model.rows.predictor.size());
        Ok(Self { eliminated, places, scales, size })
    }

    fn each<'a>(
        &'a self,
        LevelSlopes { levels, slopes, width }: LevelSlopes<'a>,
    ) -> Result<impl ExactSizeIterator<Item = impl Iterator<Item = (u32, f64)>>> {
        ensure(
            width > 0
                && levels.len() == slopes.len()
                && levels.len().is_multiple_of(width)
                && levels.iter().all(|&level| level < self.places.len() as i64),
            "The levels do not belong to the model.",
        )?;
        Ok(levels.chunks(width).zip(slopes.chunks(width)).map(|(levels, slopes)| {
            let named = levels.iter().zip(slopes).filter(|(level, _)| **level >= 0);
            named.map(|(&level, &slope)| (self.places[level as usize], slope))
        }))
    }

    /// A column for each estimate, with what its effects add to its gradient by the coefficients.
    pub fn gradients(&self, slopes: LevelSlopes) -> Result<DMatrix<f64>> {
        let (each, loadings) = (self.each(slopes)?, &self.eliminated.loadings);
        let mut gradients = DMatrix::zeros(self.size, each.len());
        for (own, gradient) in each.zip(gradients.as_mut_slice().chunks_mut(self.size)) {
            for (level, slope) in own {
                add_multiple(gradient, -slope, loadings.column(level as usize).as_slice());
            }
        }
        Ok(gradients)
    }

    /// An error in every effect, from one in the coefficients and a standard normal value for each.
    pub fn drawn(&self, change: &[f64], normals: &[f64]) -> Result<Vec<f64>> {
        let (Eliminated { pattern, factor, loadings, .. }, mut own) =
            (&self.eliminated, normals.to_vec());
        ensure(
            change.len() == self.size && own.len() == self.places.len(),
            "The errors do not belong to the model.",
        )?;
        pattern.colour(factor, &mut own, 1);
        let error = |&place: &u32| {
            let (level, size) = (place as usize, loadings.nrows());
            own[level] * self.scales[level]
                - dot(loadings.column(level).as_slice(), &change[..size])
        };
        Ok(self.places.iter().map(error).collect())
    }

    /// The variance of each estimate's independent error, and its covariance with the one before.
    pub fn covariances(&self, slopes: LevelSlopes, runtime: Runtime) -> Result<Vec<[f64; 2]>> {
        let Eliminated { pattern, factor, .. } = &self.eliminated;
        let (mut zeros, mut last) = (vec![0.0; self.places.len()], Vec::new());
        let covariances = self.each(slopes)?.map(|own| {
            let scaled = own.map(|(level, slope)| (level, slope * self.scales[level as usize]));
            let white = pattern.whiten_sparse(factor, scaled, &mut zeros);
            let product = |other: &[(u32, f64)]| {
                let shared = |&(level, value): &(u32, f64)| {
                    other
                        .binary_search_by_key(&level, |each| each.0)
                        .ok()
                        .map(|at| value * other[at].1)
                };
                white.iter().filter_map(shared).sum::<f64>()
            };
            let found = [product(&white), product(&last)];
            last = white;
            runtime.check().map(|()| found)
        });
        covariances.collect()
    }
}
