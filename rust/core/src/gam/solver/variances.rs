//! The variance of each random effect, by restricted maximum likelihood.
//!
//! Term k has the variance lambda_k phi. With C and P as in `eliminated.rs`, Q the precision of the
//! coefficients that is left, and s the least penalised sum of squares, the criterion is
//!
//!   log det C / det P + log det Q + n log s + t'(the coefficients and effects),
//!
//! or with s itself if phi is known. The last summand is the change in log det C as the weights
//! follow the fit. It makes this Laplace's approximation, as in mgcv and lme4, where penalised
//! quasi-likelihood would make the variance of binary results too small (Breslow and Lin, 1995).
//!
//! The search is in theta, where sinh(theta)^2 is lambda times a level's mean weight. The criterion
//! is even in theta, so a variance of zero is an ordinary minimum, and logarithmic far from zero.

use nalgebra::{DMatrix, DVector};

use super::eliminated::{factorise, outer};
use super::linearised::Problem;
use super::revisit::PASSES;
use super::{Choices, CurvePrior, Dispersion, Linearised, Model, Posterior, solve};
use crate::error::{Error, Result};
use crate::gam::families::{At, Power};
use crate::gam::study::{LevelGram, Levels, NormalEquations};
use crate::numeric::runtime::Runtime;

/// The theta at which a level's effect and the noise in its mean are equal.
const EVEN: f64 = 0.881_373_587_019_543;
/// The effects then have two million times the variance of the noise in a level's mean.
pub(in crate::gam) const LARGEST_THETA: f64 = 8.0;
/// A theta of zero stands for this ratio.
const LEAST_RATIO: f64 = 1e-8;
/// A pull toward `EVEN` settles what the design leaves open. With ten levels it moves a standard
/// deviation by under a third of a percent.
const PULL: f64 = 0.02;
/// The step of numerical derivatives.
const STEP: f64 = 0.01;
/// The search ends when a step would lower the criterion by less than this.
const CLOSE: f64 = 1e-3;

/// A fit whose last step was this small, in squared standard errors, gives a slope to a percent.
const NEARLY_SOLVED: f64 = 0.01;

/// What the search takes as given about the levels.
#[derive(Debug, Clone, Default)]
pub(in crate::gam) struct LevelWeights {
    /// See [`Levels::importance`].
    pub importance: Vec<f64>,
    /// Each term's lambda, if it is not to be estimated.
    pub held: Vec<Option<f64>>,
}

impl LevelWeights {
    /// P, from each term's lambda.
    pub fn precisions(&self, model: &Model, ratios: &[f64]) -> Vec<f64> {
        let terms = model.rows.levels.iter().flat_map(|levels| &levels.term_of);
        self.importance
            .iter()
            .zip(terms)
            .map(|(own, &term)| own / ratios[usize::from(term)])
            .collect()
    }
}

/// The criterion of one linearised problem, at fixed priors for the curves.
pub(in crate::gam) struct Criterion<'a> {
    model: &'a Model,
    at: At<'a>,
    power: f64,
    is_censored: bool,
    pub levels: &'a Levels,
    pub weights: &'a LevelWeights,
    problem: &'a Problem,
    gram: &'a LevelGram,
    priors: &'a [CurvePrior],
    pub dispersion: Dispersion,
    /// X'Wr and then Z'Wr.
    sums: DVector<f64>,
    /// r'Wr
    squares: f64,
    /// t, unless it is zero.
    tilt: Option<DVector<f64>>,
    /// The mean weight of each term's levels.
    pub scales: Vec<f64>,
}

/// The best variances.
#[derive(Debug, Clone, Default)]
pub(in crate::gam) struct Chosen {
    /// Each term's lambda.
    pub ratios: Vec<f64>,
    /// The phi that they are ratios to.
    pub phi: f64,
    /// How far the best lay from the last choice, in squared standard errors.
    pub gain: f64,
    /// For each term, the same in theta, and the share of it that was gone.
    pub moves: Vec<(f64, f64)>,
}

/// The fit at some theta.
#[derive(Debug, Clone)]
pub(in crate::gam) struct Trial {
    pub theta: DVector<f64>,
    /// The criterion, without the pull.
    pub deviance: f64,
    /// phi
    pub dispersion: f64,
    pub coefficients: DVector<f64>,
}

/// The criterion around a trial, in some of the terms.
pub(in crate::gam) struct Slopes {
    gradient: DVector<f64>,
    /// The eigenvectors of the curvature, each over the root of the size of its eigenvalue.
    pub axes: DMatrix<f64>,
    /// The trials one step down and one step up in each term.
    pub around: Vec<[Trial; 2]>,
    /// The axis of most negative curvature, if any has.
    falling: Option<DVector<f64>>,
}

impl Trial {
    fn loss(&self) -> f64 {
        self.deviance + PULL * self.theta.map(|theta| (theta.abs() - EVEN).powi(2)).sum()
    }
}

impl<'a> Criterion<'a> {
    /// Nothing unless the model has random effects.
    pub fn new(
        model: &'a Model,
        (at, weights): (At<'a>, &'a LevelWeights),
        (linearised, problem): (&Linearised, &'a Problem),
        priors: &'a [CurvePrior],
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let (Some(levels), Some(gram)) = (&model.rows.levels, &problem.levels) else {
            return Ok(None);
        };
        let totals = levels.totals(|level| gram.own[levels.pattern.diagonal(level)]);
        let counts = levels.totals(|level| weights.importance[level]);
        let scales = totals.iter().zip(counts).map(|(total, count)| total / count).collect();
        let (dispersion, tilt) =
            (model.restricted_dispersion(at.importance), linearised.tilt(at, runtime)?);
        let (sums, squares) = linearised.sums_for_variances(at, problem, runtime)?;
        Ok(Some(Self {
            sums,
            squares,
            model,
            at,
            power: linearised.working.power,
            is_censored: !linearised.working.information.is_empty(),
            levels,
            weights,
            problem,
            gram,
            priors,
            dispersion,
            tilt,
            scales,
        }))
    }

    /// Moves each term's lambda toward its best, from the last choice.
    ///
    /// Where the design hardly tells a variance from the noise, it and the weights can chase each
    /// other. So each reversal halves the share of the way that a term moves.
    pub fn choose(&self, last: &Chosen, runtime: Runtime) -> Result<Chosen> {
        let free = (0..self.scales.len()).filter(|&term| self.weights.held[term].is_none());
        let start = self.at(self.theta(&last.ratios))?;
        let mut best = self.descend(start.clone(), &Vec::from_iter(free), runtime)?;
        let (gain, way) = (start.loss() - best.loss(), &best.theta - &start.theta);
        let share = |(term, way): (usize, &f64)| match last.moves.get(term) {
            Some(&(earlier, share)) if earlier * way < 0.0 && way.abs() > 0.5 * earlier.abs() => {
                (*way, 0.5 * share)
            }
            Some(&(_, share)) => (*way, (1.2 * share).min(1.0)),
            None => (*way, 1.0),
        };
        let moves = Vec::from_iter(way.iter().enumerate().map(share));
        if moves.iter().any(|&(_, share)| share < 1.0) {
            best = self
                .at(start.theta
                    + DVector::from_iterator(moves.len(), moves.iter().map(|(a, b)| a * b)))?;
        }
        Ok(Chosen { ratios: self.ratios(&best.theta), phi: best.dispersion, gain, moves })
    }

    /// Each term's lambda.
    pub fn ratios(&self, theta: &DVector<f64>) -> Vec<f64> {
        let own = |term: usize| (theta[term].sinh().powi(2) + LEAST_RATIO) / self.scales[term];
        (0..theta.len()).map(|term| self.weights.held[term].unwrap_or_else(|| own(term))).collect()
    }

    /// The inverse of that. No ratios give `EVEN`.
    pub fn theta(&self, ratios: &[f64]) -> DVector<f64> {
        let own = |ratio: f64, scale: f64| (ratio * scale - LEAST_RATIO).max(0.0).sqrt().asinh();
        DVector::from_fn(self.scales.len(), |term, _| {
            ratios.get(term).map_or(EVEN, |&it| own(it, self.scales[term]).min(LARGEST_THETA))
        })
    }

    pub fn at(&self, theta: DVector<f64>) -> Result<Trial> {
        let (pattern, Problem { equations: raw, origin, .. }) =
            (&self.levels.pattern, self.problem);
        let (size, count) = self.gram.border.shape();
        let precisions = self.weights.precisions(self.model, &self.ratios(&theta));
        let factor = factorise(pattern, self.gram, &precisions)?;
        let (mut volume, mut penalty) = (0.0, 0.0);
        // The levels' scores and their part of t ride along as two more rows.
        let mut white = Vec::with_capacity((size + 2) * count);
        for (level, border) in self.gram.border.as_slice().chunks(size).enumerate() {
            let (precision, effect) = (precisions[level], origin[size + level]);
            volume +=
                self.weights.importance[level] * (factor[pattern.diagonal(level)] / precision).ln();
            penalty += precision * effect * effect;
            white.extend(border);
            white.extend([
                self.sums[size + level] - precision * effect,
                self.tilt.as_ref().map_or(0.0, |t| t[size + level]),
            ]);
        }
        pattern.whiten(&factor, &mut white, size + 2);
        let white = DMatrix::from_vec(size + 2, count, white);
        let explained = outer(&white, &white);

        let is_known = matches!(self.dispersion, Dispersion::Known);
        let mut equations = NormalEquations {
            gram: &raw.gram - explained.view((0, 0), (size, size)),
            results: self.sums.rows(0, size) - explained.column(size).rows(0, size),
            squares: if is_known { 0.0 } else { self.squares } + penalty - explained[(size, size)],
        };
        equations.subtract(0..size, &-origin.rows(0, size));
        let posterior = Posterior::new(&equations.gram, self.priors)?;
        let (coefficients, squares) = posterior.minimum(&equations);
        let squares =
            if is_known { squares } else { squares.max(1e-13 * self.squares).max(1e-300) };
        let tilt = self.tilt.as_ref().map_or(0.0, |tilt| {
            let reduced = tilt.rows(0, size) - explained.column(size + 1).rows(0, size);
            reduced.dot(&(&coefficients - origin.rows(0, size))) + explained[(size, size + 1)]
        });
        let deviance =
            volume + posterior.ln_determinant() + self.dispersion.deviance(0.0, -squares) + tilt;
        Ok(Trial { theta, deviance, dispersion: self.dispersion.value(squares, 0.0), coefficients })
    }

    /// Whether the weights follow the effects, so that the criterion is exact only near the fit.
    pub fn follows_the_fit(&self) -> bool {
        self.tilt.is_some() || self.is_censored
    }

    /// The criterion's derivative by the logarithm of one term's lambda.
    pub fn slope(&self, ratios: &[f64], term: usize) -> Result<f64> {
        let at = |step: f64| {
            let mut ratios = ratios.to_vec();
            ratios[term] *= step.exp();
            self.at(self.theta(&ratios)).map(|trial| trial.deviance)
        };
        Ok((at(STEP)? - at(-STEP)?) / (2.0 * STEP))
    }

    /// The same once the model is solved and linearised at these ratios, if it can be.
    pub fn exact_slope(
        &self,
        ratios: &[f64],
        term: usize,
        runtime: Runtime,
    ) -> Result<Option<f64>> {
        let &Self { model, priors, power, at: At { importance, .. }, .. } = self;
        let precisions = &self.weights.precisions(model, ratios);
        let choices = Choices { priors, precisions, power, tolerance: NEARLY_SOLVED };
        let (mut state, mut system) =
            (self.at.state.clone(), self.problem.system(model, precisions)?);
        for pass in 1.. {
            state = match solve(model, state, Some(system), choices, importance, runtime) {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(_) => break,
                Ok(state) => state,
            };
            let at = model.at(&state, importance);
            let working = model.family.working(at, Power::Held(power), runtime)?;
            let linearised = Linearised::new(model, working, importance);
            let problem = linearised.problem(model, &state, runtime)?;
            system = problem.system(model, precisions)?;
            state.carried.leverages = system.carried_leverages(at, &linearised.working, runtime)?;
            if !self.is_censored || pass == PASSES {
                let at = (model.at(&state, importance), self.weights);
                let exact = Criterion::new(model, at, (&linearised, &problem), priors, runtime)?;
                return exact.map(|own| own.slope(ratios, term)).transpose();
            }
        }
        Ok(None)
    }

    /// Differentiates the criterion by the thetas of some terms.
    pub fn slopes(&self, centre: &Trial, terms: &[usize], runtime: Runtime) -> Result<Slopes> {
        let count = terms.len();
        let singles = (0..count).flat_map(|a| [vec![(a, -STEP)], vec![(a, STEP)]]);
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| vec![(a, STEP), (b, STEP)]));
        let moves: Vec<Vec<(usize, f64)>> = singles.chain(pairs).collect();
        let trials = runtime.map(moves.len(), |index| {
            let mut theta = centre.theta.clone();
            moves[index].iter().for_each(|&(place, step)| theta[terms[place]] += step);
            self.at(theta)
        })?;
        // The pull has a corner at zero, so its derivatives are not taken numerically.
        let rise = |index: usize| trials[index].deviance - centre.deviance;
        let gradient = DVector::from_fn(count, |a, _| {
            let pull = 2.0 * PULL * (centre.theta[terms[a]] - EVEN);
            (rise(2 * a + 1) - rise(2 * a)) / (2.0 * STEP) + pull
        });
        let curvature = DMatrix::from_fn(count, count, |a, b| match (a.max(b), a.min(b)) {
            (a, b) if a == b => (rise(2 * a) + rise(2 * a + 1)) / (STEP * STEP) + 2.0 * PULL,
            (a, b) => {
                let both = rise(2 * count + a * (a - 1) / 2 + b);
                (both - rise(2 * a + 1) - rise(2 * b + 1)) / (STEP * STEP)
            }
        });
        let eigen =
            curvature.try_symmetric_eigen(f64::EPSILON, 1000).ok_or(Error::NotIdentified)?;
        let (least, lowest) = eigen.eigenvalues.argmin();
        let falling = (lowest < 0.0).then(|| eigen.eigenvectors.column(least).into_owned());
        let lengths = eigen.eigenvalues.map(|value| value.abs().max(2.0 * PULL).sqrt().recip());
        let around = trials[..2 * count].chunks(2).map(|two| [two[0].clone(), two[1].clone()]);
        let axes = eigen.eigenvectors * DMatrix::from_diagonal(&lengths);
        Ok(Slopes { gradient, axes, around: around.collect(), falling })
    }

    /// Minimises the criterion over the thetas of some terms, by Newton's method.
    pub fn minimise(
        &self,
        start: DVector<f64>,
        terms: &[usize],
        runtime: Runtime,
    ) -> Result<Trial> {
        self.descend(self.at(start)?, terms, runtime)
    }

    fn descend(&self, mut best: Trial, terms: &[usize], runtime: Runtime) -> Result<Trial> {
        for _ in 0..if terms.is_empty() { 0 } else { 40 } {
            let Slopes { gradient, axes, falling, .. } = self.slopes(&best, terms, runtime)?;
            let mut step = -(&axes * axes.tr_mul(&gradient));
            if let Some(axis) = &falling {
                // Zero is always a stationary point, and must be left if it is no minimum.
                step.axpy(0.3f64.copysign(-axis.dot(&gradient)), axis, 1.0);
            }
            step /= step.amax().max(1.0);
            let is_last = falling.is_none() && -step.dot(&gradient) < 2.0 * CLOSE;
            let before = best.loss();
            for _ in 0..if is_last { 1 } else { 8 } {
                let mut theta = best.theta.clone();
                for (&term, change) in terms.iter().zip(&step) {
                    theta[term] = (theta[term] + change).abs().min(LARGEST_THETA);
                }
                match self.at(theta) {
                    Ok(trial) if trial.loss() < before => {
                        best = trial;
                        break;
                    }
                    _ => step /= 3.0,
                }
            }
            if is_last || before - best.loss() < 0.01 * CLOSE {
                break;
            }
        }
        Ok(best)
    }
}
