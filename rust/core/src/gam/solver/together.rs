//! Many resamples solved together, with the fit's own factorisation.
//!
//! Resamples differ only in their counts. Let G be the fit's X'WX, R R' its posterior covariance,
//! and b = b_1 + R v, where b_1 is its posterior mean. With G in place of a resample's own, the step
//! of Fisher scoring is
//!
//!   R' X'Wr - R'(X'Wz - G b_1) - (I - R'GR) v,
//!
//! where the first summand is the resample's score and the others are the prior's pull. Anderson's
//! rule makes up for the difference in the Gram matrices, and the fixed point is the resample's own.
//!
//! What winsorising cuts off is given back by a change d = R_f u in the flat coefficients, where
//! R_f R_f' is the inverse of their part of G. The u are further unknowns, with the step
//! R_f' X'W (r - winsorised r - X d).

use nalgebra::{DMatrix, DVector};

use super::scoring::check_rank;
use super::winsorise::{Spreads, given_back, given_blocks, winsorise_in_place};
use super::{Linearised, Model, Posterior, Solution};
use crate::error::{Error, Result};
use crate::gam::families::{AtLanes, InLanes, Power, WorkingInLanes};
use crate::gam::study::{Row, State, StateInLanes};
use crate::numeric::anderson::Anderson;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dense::{pivoted_cholesky, products_in_lanes};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// The last step, in squared standard errors, over the square of a resample's least information.
/// It leaves a few thousandths of a standard error in an estimate. This and the next three were set
/// on the studies of `tests/gam/test_resamples_together.py`, and on lead, cadmium and PCB 153.
const CLOSE: f64 = 2e-3;
/// A resample that takes more passes than the first of these is far from linear, so each further one
/// halves that bound. At the second it is left to the slow way.
const PASSES: (i32, i32) = (6, 24);
/// So is one with less than this share of the fit's information along a step. It may have several
/// solutions, and Anderson's rule could find another than Fisher scoring does.
const WEAKEST: f64 = 0.1;
/// So is one that moves a flat coefficient this far, unless the link is the identity. Its mean may
/// be heading for zero, where the steps shrink although there is no solution.
const FURTHEST: f64 = 2.0;
/// A resample's own counts enter the factorisation for the pools with more leverage than this, but
/// for so many at most. To leave out one of those can leave its direction with little information.
const INFLUENTIAL: (f64, usize) = (0.1, 24);
/// With less than this share of the fit's information in a direction, the slow way is taken.
const LEAST_INFORMATION: f64 = 1e-4;

/// No resample moves in a direction where the pools have a smaller share of the information.
const NEGLIGIBLE: f64 = 1e-6;

/// What the resamples of one fit share.
pub(in crate::gam) struct Together<'a> {
    model: &'a Model,
    family: &'a dyn InLanes,
    power: f64,
    state: &'a State,
    importance: &'a [f64],
    weights: Vec<f64>,
    /// b_1
    centre: DVector<f64>,
    /// From the unknowns (v, u) to (b - b_1, d), transposed.
    forward: DMatrix<f64>,
    /// From the two scores and the unknowns to the step, transposed.
    backward: DMatrix<f64>,
    /// The rest of the step.
    pull: DVector<f64>,
    /// The square of a standard error of the unknowns.
    noise: f64,
    /// The pools, by descending leverage.
    ranked: Vec<usize>,
    /// Orthonormal columns that span the influential pools' rows, in the unknowns.
    directions: DMatrix<f64>,
    /// A column for each of those pools, with its weighted row in those directions.
    influences: DMatrix<f64>,
}

/// A resample that is under way.
struct Moving {
    /// Its place among the results.
    number: usize,
    importance: Vec<f64>,
    /// Of its information in the influential directions, over the fit's.
    information: Cholesky,
    unknowns: DVector<f64>,
    anderson: Anderson,
    /// The unknowns and the plain step in the last pass.
    last: Option<[DVector<f64>; 2]>,
    /// Its least information along any step so far, over the fit's.
    weakest: f64,
    passes: i32,
}

impl<'a> Together<'a> {
    /// Nothing if the model has random effects, or its family cannot work in lanes. `state` is that
    /// of the solution, and `importance` that of the study's pools.
    pub fn new(
        model: &'a Model,
        Solution { priors, power, .. }: &Solution,
        (state, importance): (&'a State, &'a [f64]),
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let (rows, at) = (&model.rows, model.at(state, importance));
        let is_plain = rows.levels.is_none() && rows.quadrature_nodes == 1;
        let Some(family) = model.family.in_lanes().filter(|_| is_plain) else { return Ok(None) };
        let working = model.family.working(at, Power::Held(*power), runtime)?;
        let is_winsorised = !working.tail.is_empty() && !model.curves.is_empty();
        let linearised = Linearised::new(model, working, importance);
        let system = linearised.system(model, state, &[], None, runtime)?;
        let (equations, gram) = (&system.equations, &system.equations.gram);
        let posterior = Posterior::new(gram, priors)?;
        let (centre, root) = (posterior.mean(equations), where_data_count(posterior.root(), gram));

        let (size, rank) = root.shape();
        let flat_root = match is_winsorised {
            true => flat_root(model, gram)?,
            false => DMatrix::zeros(0, 0),
        };
        let ((n_flat, n_given), images) = (flat_root.shape(), gram * &root);
        let mut forward = DMatrix::zeros(rank + n_given, size + n_flat);
        forward.view_mut((0, 0), (rank, size)).tr_copy_from(&root);
        forward.view_mut((rank, size), (n_given, n_flat)).tr_copy_from(&flat_root);
        // The step in v allows for the step in u.
        let mut backward = forward.transpose().insert_rows(size + n_flat, rank + n_given, 0.0);
        let through_flat = &flat_root * flat_root.tr_mul(&images.rows(0, n_flat));
        backward.view_mut((size, 0), (n_flat, rank)).copy_from(&through_flat);
        let of_prior = root.transpose() * images - DMatrix::identity(rank, rank);
        backward.view_mut((size + n_flat, 0), (rank, rank)).copy_from(&of_prior);
        let pull = root.tr_mul(&(&equations.results - gram * &centre));

        let weights = linearised.working.weights.clone();
        let squares = weights.iter().zip(linearised.winsorised()).map(|(w, r)| w * r * r).sum();
        let least = (1e-11 * equations.squares).max(1e-14);
        let leverages =
            system.dense_leverages(at, &weights, &(&root * root.transpose()), runtime)?;
        let mut ranked = Vec::from_iter(0..rows.n_pools());
        ranked.sort_by(|&a, &b| leverages[b].total_cmp(&leverages[a]));
        let count = ranked.partition_point(|&pool| leverages[pool] > INFLUENTIAL.0);
        let (mut own, mut row) = (DMatrix::zeros(size, count.min(INFLUENTIAL.1)), Row::new(size));
        for (mut column, &pool) in own.column_iter_mut().zip(&ranked) {
            rows.fill_row(state, pool, &mut row);
            row.entries().for_each(|(at, value)| column[at] = weights[pool].sqrt() * value);
        }
        let (directions, influences) = (forward.columns(0, size) * own).qr().unpack();
        Ok(Some(Self {
            model,
            family,
            power: *power,
            state,
            importance,
            weights,
            centre,
            forward,
            backward,
            pull: pull.insert_rows(rank, n_given, 0.0),
            noise: model.restricted_dispersion(importance).value(squares, least),
            ranked,
            directions,
            influences,
        }))
    }

    /// Each resample's coefficients, given its pools' importance. Nothing for one that must be
    /// solved on its own.
    pub fn solve(
        &self,
        mut resamples: impl Iterator<Item = Vec<f64>>,
        runtime: Runtime,
    ) -> Result<Vec<Option<DVector<f64>>>> {
        let (mut found, mut pass) = (Vec::new(), Pass::new(self));
        let mut lanes: [Option<Moving>; LANES] = Default::default();
        loop {
            runtime.check()?;
            for (lane, slot) in lanes.iter_mut().enumerate() {
                while slot.is_none()
                    && let Some(importance) = resamples.next()
                {
                    set_lane(&mut pass.importance, lane, &importance);
                    *slot = self.start(found.len(), importance);
                    found.push(None);
                }
                if let Some(own) = slot {
                    set_lane(
                        &mut pass.inputs[self.forward.ncols()..],
                        lane,
                        own.unknowns.as_slice(),
                    );
                }
            }
            if lanes.iter().all(Option::is_none) {
                return Ok(found);
            }
            pass.run(self);
            for (lane, slot) in lanes.iter_mut().enumerate() {
                let Some(own) = slot else { continue };
                let size = self.advance(own, lane_of(&pass.steps, lane));
                if size < CLOSE {
                    found[own.number] = self.finish(own, &lane_of(&pass.state.fitted, lane));
                }
                if size < CLOSE || !size.is_finite() || own.passes == PASSES.1 {
                    *slot = None;
                }
            }
        }
    }

    fn start(&self, number: usize, importance: Vec<f64>) -> Option<Moving> {
        let count = self.influences.nrows();
        let mut information = DMatrix::identity(count, count);
        for (own, &pool) in self.influences.column_iter().zip(&self.ranked) {
            information.syger(importance[pool] / self.importance[pool] - 1.0, &own, &own, 1.0);
        }
        let information = Cholesky::with_pivots_over(information, |_| LEAST_INFORMATION).ok()?;
        let (unknowns, anderson) = (DVector::zeros(self.pull.len()), Anderson::default());
        self.is_identified(&importance).then_some(Moving {
            number,
            importance,
            information,
            unknowns,
            anderson,
            last: None,
            weakest: 1.0,
            passes: 0,
        })
    }

    /// Whether the pools that were drawn determine the flat coefficients. A few of them mostly do.
    fn is_identified(&self, importance: &[f64]) -> bool {
        let (rows, n_flat) = (&self.model.rows, self.model.rows.predictor.n_flat());
        let (mut gram, mut row) = (DMatrix::zeros(n_flat, n_flat), Row::new(n_flat));
        let (mut drawn, mut count) =
            (self.ranked.iter().filter(|&&at| importance[at] > 0.0), 2 * n_flat);
        while drawn.clone().next().is_some() {
            for &pool in drawn.by_ref().take(count) {
                rows.fill_flat_row(self.state, pool, &mut row);
                row.add_square(self.weights[pool], gram.as_mut_slice());
            }
            if check_rank(self.model, &gram).is_ok() {
                return true;
            }
            count *= 2;
        }
        false
    }

    /// Takes a step, and returns what is to be compared with `CLOSE`. NaN calls for the slow way.
    fn advance(&self, own: &mut Moving, mut step: DVector<f64>) -> f64 {
        step -= &self.pull;
        let along = self.directions.tr_mul(&step);
        step.gemv(1.0, &self.directions, &(own.information.solve(along.clone()) - along), 1.0);
        if let Some([unknowns, last]) = own.last.replace([own.unknowns.clone(), step.clone()]) {
            let change = &own.unknowns - unknowns;
            own.weakest = own.weakest.min(change.dot(&(last - &step)) / change.norm_squared());
            if own.weakest < WEAKEST {
                return f64::NAN;
            }
        }
        let (plain, next) = (step.norm_squared(), own.anderson.next(&own.unknowns, step));
        let taken = (&next - &own.unknowns).norm_squared();
        (own.unknowns, own.passes) = (next, own.passes + 1);
        let strictness = 2f64.powi((own.passes - PASSES.0).max(0)) / own.weakest.powi(2);
        strictness * 0.5 * (plain + taken) / self.noise
    }

    fn finish(&self, own: &Moving, fitted: &DVector<f64>) -> Option<DVector<f64>> {
        let (rows, family) = (&self.model.rows, &self.model.family);
        let change = self.forward.columns(0, rows.size).tr_mul(&own.unknowns);
        let is_near = change.rows(0, rows.predictor.n_flat()).amax() < FURTHEST;
        let found = change + &self.centre;
        let flat = &found.as_slice()[..rows.predictor.n_flat()];
        let is_plausible = family.is_plausible(flat, fitted.as_slice(), &own.importance);
        (is_plausible && (is_near || family.link().is_identity())).then_some(found)
    }
}

/// R without the directions that the priors alone decide.
fn where_data_count(root: DMatrix<f64>, gram: &DMatrix<f64>) -> DMatrix<f64> {
    let shares = root.transpose() * (gram * &root);
    root * pivoted_cholesky(shares.nrows(), NEGLIGIBLE, |a, b| shares[(a, b)]).qr().q()
}

/// R_f, with a row for each flat coefficient.
fn flat_root(model: &Model, gram: &DMatrix<f64>) -> Result<DMatrix<f64>> {
    let (columns, factor) = given_back(model, gram).ok_or(Error::NotIdentified)?;
    let mut root = DMatrix::zeros(model.rows.predictor.n_flat(), columns.len());
    for (&column, row) in columns.iter().zip(factor.inverse_root().row_iter()) {
        root.set_row(column, &row);
    }
    Ok(root)
}

/// The working memory of a pass over the study.
struct Pass {
    importance: Vec<Lanes>,
    /// The two scores, and then the unknowns.
    inputs: Aligned,
    /// b and d.
    coefficients: Aligned,
    state: StateInLanes,
    working: WorkingInLanes,
    winsorised: Vec<Lanes>,
    /// Without the prior's pull at b_1.
    steps: Vec<Lanes>,
}

impl Pass {
    fn new(Together { model, forward, importance, .. }: &Together) -> Self {
        let (zeros, rows) = (|count: usize| vec![[0.0; LANES]; count], &model.rows);
        let changed = if forward.ncols() > rows.size { given_blocks(model) } else { Vec::new() };
        Self {
            importance: importance.iter().map(|&own| [own; LANES]).collect(),
            inputs: Aligned::zeros(forward.ncols() + forward.nrows()),
            coefficients: Aligned::zeros(forward.ncols()),
            state: StateInLanes::new(rows, model.family.link(), changed),
            working: WorkingInLanes::default(),
            winsorised: Vec::new(),
            steps: zeros(forward.nrows()),
        }
    }

    fn run(&mut self, Together { model, family, power, centre, forward, backward, .. }: &Together) {
        let Self { importance, inputs, coefficients, state, working, winsorised, steps } = self;
        let (rows, (scores, unknowns)) = (&model.rows, inputs.split_at_mut(forward.ncols()));
        products_in_lanes(forward, unknowns, coefficients);
        for (lanes, centre) in coefficients.iter_mut().zip(centre) {
            *lanes = lanes.map(|change| centre + change);
        }
        state.move_to(rows, coefficients);
        family.work_in_lanes(AtLanes { rows, state, importance }, *power, working);
        let WorkingInLanes { weights, residuals, tail } = working;
        winsorised.clone_from(residuals);
        winsorise_in_place(
            model,
            Spreads { weights, information: &[], tail, importance },
            winsorised,
        );
        state.row_sums(
            rows,
            #[inline(always)]
            |pool| {
                let seen: Lanes = each_lane(|at| winsorised[pool][at] + state.changes[pool][at]);
                let cut: Lanes = each_lane(|at| residuals[pool][at] - seen[at]);
                [
                    each_lane(|at| weights[pool][at] * seen[at]),
                    each_lane(|at| weights[pool][at] * cut[at]),
                ]
            },
            scores,
        );
        products_in_lanes(backward, inputs, steps);
    }
}

fn lane_of(table: &[Lanes], lane: usize) -> DVector<f64> {
    DVector::from_iterator(table.len(), table.iter().map(|lanes| lanes[lane]))
}
