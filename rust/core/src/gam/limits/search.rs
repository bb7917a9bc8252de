//! The search for one limit.
//!
//! Let theta be the estimate's change, in its standard errors. Newton's method minimises D at a
//! given theta, while it moves theta to where D meets its bound. It works in an orthonormal basis,
//! which starts with the estimate's own direction and grows by what it lacks of the gradient. That
//! takes a few directions, since D is normal in all but those where results are few.

use nalgebra::{DMatrix, DVector};

use super::Profile;
use super::target::{Target, growth};
use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::{add_multiple, dot};

/// The search ends once D could change by no more than this share of its bound.
const TOLERANCE: f64 = 5e-4;
const MOST_DIRECTIONS: usize = 48;
const MOST_STEPS: usize = 300;

/// How far D may rise for one estimate.
///
/// The share 1 - u'u / 2D is zero where D is normal, and one where it lies flat up to a wall, as it
/// does if nothing was detected. The bound lies by that share on the way from the normal one to the
/// exact one for such a wall. For a count, that is close to the exact upper limit.
///
/// Where D levels off instead, a mean is near zero, and the normal bound misses twice as often as it
/// should. There the bound goes half of the way, by the square of 1 - 2D / u'u. That was set on
/// `benches/empty_groups.py`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bound {
    /// Half the square of the usual margin, in the errors that D gives.
    pub normal: f64,
    /// Minus the logarithm of the chance that a limit may miss.
    pub exact: f64,
    /// The estimate's variance, over that which D gives.
    pub inflation: f64,
}

struct Direction {
    unit: DVector<f64>,
    /// Q times it.
    rest: DVector<f64>,
    /// Its change in each cell's predictor.
    cells: DVector<f64>,
}

/// D and theta at some multiples of the directions.
struct Point {
    at: DVector<f64>,
    fall: f64,
    /// The mean importance of the pools, by their parts of that.
    importance: f64,
    theta: f64,
    /// Its derivatives by the target's parts.
    by_parts: DVector<f64>,
    /// What each cell's mean has grown by.
    factors: Vec<f64>,
    /// The pieces' derivatives by each cell's predictor: the first, and the diagonal part of the
    /// second, without any that is negative.
    slopes: Vec<f64>,
    bends: Vec<f64>,
    /// For each piece that mixes cells: its place, its factor, and the rest of its second derivative.
    mixed: Vec<(usize, f64, f64)>,
}

pub(super) struct Search<'a> {
    profile: &'a Profile,
    target: Target<'a>,
    /// A column for each direction, with its change in each of the target's parts.
    parts: DMatrix<f64>,
    directions: Vec<Direction>,
    /// Q, in the basis.
    rest: DMatrix<f64>,
}

impl<'a> Search<'a> {
    /// The target must have a gradient of length one.
    pub fn new(profile: &'a Profile, target: Target<'a>) -> Self {
        let (first, rest) = (target.parts * &target.shares, DMatrix::zeros(0, 0));
        let parts = DMatrix::zeros(target.shares.len(), 0);
        let mut search = Self { profile, target, parts, directions: Vec::new(), rest };
        search.add(first);
        search
    }

    fn add(&mut self, unit: DVector<f64>) {
        let images = |matrix: &DMatrix<f64>| {
            let columns = matrix.as_slice().chunks(unit.len());
            DVector::from_iterator(matrix.ncols(), columns.map(|own| dot(own, unit.as_slice())))
        };
        let (rest, cells) = (images(&self.profile.rest), images(&self.profile.cells));
        let last = self.directions.len();
        self.parts.extend(images(self.target.parts).iter().copied());
        self.directions.push(Direction { unit, rest, cells });
        self.rest.resize_mut(last + 1, last + 1, 0.0);
        for (k, other) in self.directions.iter().enumerate() {
            let form = other.unit.dot(&self.directions[last].rest);
            (self.rest[(k, last)], self.rest[(last, k)]) = (form, form);
        }
    }

    fn point(&self, at: DVector<f64>) -> Point {
        let Profile { pieces, members, cells, .. } = self.profile;
        let mut factors = vec![0.0; cells.ncols()];
        for (direction, &length) in self.directions.iter().zip(&at) {
            add_multiple(&mut factors, length, direction.cells.as_slice());
        }
        factors.iter_mut().for_each(|it| *it = growth(*it));
        let (mut slopes, mut bends) = (vec![0.0; factors.len()], vec![0.0; factors.len()]);
        let (mut fall, mut mixed) = (0.5 * at.dot(&(&self.rest * &at)), Vec::new());
        let mut excess = 0.0;
        for (place, piece) in pieces.iter().enumerate() {
            let own = &members[piece.members.clone()];
            let parts = own.iter().map(|&(cell, share)| share * factors[cell as usize]);
            let factor: f64 = parts.clone().sum();
            let [value, slope, bend] = piece.divergence.at(factor).map(|it| it * piece.weight);
            fall += value;
            excess += value * (piece.importance - 1.0);
            if let &[(cell, _)] = own {
                slopes[cell as usize] += slope;
                bends[cell as usize] += bend.max(0.0);
                continue;
            }
            let (each, upward) = (slope / factor, slope.max(0.0) / factor);
            for (&(cell, _), part) in own.iter().zip(parts) {
                slopes[cell as usize] += each * part;
                bends[cell as usize] += upward * part;
            }
            mixed.push((place, factor, bend.max(0.0) - slope.max(0.0)));
        }
        let (theta, by_parts) = self.target.at(&(&self.parts * &at));
        let importance = 1.0 + excess / fall.max(1e-300);
        Point { at, fall, importance, theta, by_parts, factors, slopes, bends, mixed }
    }

    /// Adds what the basis lacks of the gradient of D - price theta. Returns that one's square.
    fn extend(&mut self, point: &mut Point, price: f64) -> f64 {
        let rank = self.profile.cells.nrows();
        if self.directions.len() >= rank.min(MOST_DIRECTIONS) {
            return 0.0;
        }
        let mut gradient = self.target.parts * &point.by_parts * -price;
        for (cell, &slope) in self.profile.cells.as_slice().chunks(rank).zip(&point.slopes) {
            add_multiple(gradient.as_mut_slice(), slope, cell);
        }
        for (direction, &length) in self.directions.iter().zip(&point.at) {
            gradient.axpy(length, &direction.rest, 1.0);
        }
        let whole = gradient.norm_squared();
        for direction in self.directions.iter().chain(&self.directions) {
            gradient.axpy(-gradient.dot(&direction.unit), &direction.unit, 1.0);
        }
        let square = gradient.norm_squared();
        if !(square.is_finite() && square > 1e-20 * whole) {
            return 0.0;
        }
        self.add(gradient / square.sqrt());
        point.at.extend([0.0]);
        square
    }

    /// D's gradient in the basis, and a Hessian that is never negative.
    fn derivatives(&self, point: &Point) -> (DVector<f64>, DMatrix<f64>) {
        let (mut gradient, mut hessian) = (&self.rest * &point.at, self.rest.clone());
        let Profile { pieces, members, .. } = self.profile;
        // A row for each direction: its changes in the cells, and then in the mixed pieces.
        let mut weights = point.bends.clone();
        weights.extend(point.mixed.iter().map(|each| each.2));
        let mut changes: Vec<Vec<f64>> = Vec::new();
        for (a, Direction { cells, .. }) in self.directions.iter().enumerate() {
            let mut own = cells.as_slice().to_vec();
            gradient[a] += dot(&own, &point.slopes);
            let grown = Vec::from_iter(own.iter().zip(&point.factors).map(|(a, b)| a * b));
            own.extend(point.mixed.iter().map(|&(place, factor, _)| {
                let each = members[pieces[place].members.clone()].iter();
                each.map(|&(cell, share)| share * grown[cell as usize]).sum::<f64>() / factor
            }));
            let weighted = Vec::from_iter(own.iter().zip(&weights).map(|(a, b)| a * b));
            changes.push(own);
            for (b, other) in changes.iter().enumerate() {
                hessian[(a, b)] += dot(&weighted, other);
                hessian[(b, a)] = hessian[(a, b)];
            }
        }
        (gradient, hessian)
    }

    /// Returns theta at the limit, and the local margin.
    pub fn run(mut self, bound: Bound, furthest: f64, runtime: Runtime) -> Result<[f64; 2]> {
        let (normal, mut price) = (bound.normal, (2.0 * bound.normal).sqrt());
        let (tolerance, mut calm, mut found) = (TOLERANCE * normal, 0, [price; 2]);
        // A result counts once toward a wall, whatever its sampling weight. So the wall's bound grows
        // with the weights there, and with any inflation that weights do not explain.
        let weighted = || self.point(DVector::from_element(1, 1e-3)).importance;
        let is_weighted = self.profile.pieces.iter().any(|it| (it.importance - 1.0).abs() > 1e-9);
        let of_weights = if is_weighted { weighted() } else { 1.0 };
        let exact = bound.exact * (bound.inflation / of_weights).max(1.0);
        let mut point = loop {
            let point = self.point(DVector::from_element(1, price));
            if point.fall < 4.0 * normal.max(exact * point.importance) || price < 1e-12 {
                break point;
            }
            price *= 0.5;
        };
        for count in 0..MOST_STEPS {
            runtime.check()?;
            let (theta, exact) = (point.theta, exact * point.importance);
            let is_near = count >= 8 || point.fall > 0.2 * normal;
            let lacking = if is_near { self.extend(&mut point, price) } else { f64::INFINITY };
            let (gradient, mut hessian) = self.derivatives(&point);
            if self.parts.nrows() > 1 {
                hessian += price * self.target.concavity(&point.by_parts, &self.parts);
            }
            let Some(Section { gain, slope, bend, inward, following }) =
                Section::new(&gradient, hessian, &self.parts.tr_mul(&point.by_parts))
            else {
                break;
            };

            let fall = (point.fall - gain).max(0.1 * point.fall).max(1e-300);
            let length = point.at.norm_squared();
            let share = 0.5 * length / fall;
            let (bound, rise) = match share < 1.0 {
                true => (
                    exact - share * (exact - normal),
                    share * (slope / fall - 2.0 * point.at.dot(&following) / length),
                ),
                false => {
                    (normal + 0.5 * (1.0 - share.recip()).powi(2) * (exact - normal).max(0.0), 0.0)
                }
            };
            if theta >= furthest && point.fall <= bound {
                return Ok([f64::INFINITY; 2]);
            }
            let (gap, steepness) =
                (bound - fall, slope - (rise * (exact - normal)).min(0.5 * slope));
            let root = (steepness * steepness + 2.0 * bend * gap).max(0.0).sqrt();
            let advance = match steepness + root {
                sum if sum > 0.0 => 2.0 * gap / sum,
                _ => gap.signum() * theta.abs(),
            };
            let most = (3.0 * theta.abs()).min(furthest * 1.001 - theta);
            let advance = advance.min(most).max(-0.5 * theta.abs());
            price = (slope + bend * advance).max(0.0);
            let is_met = gap.abs() < 20.0 * tolerance;
            let reached = (theta + if is_met { advance } else { 0.0 }).max(0.0);
            found = [reached, (2.0 * bound / price).min(1e3 * reached)];
            // The basis may lack a direction in which D is far flatter than at the fit.
            calm = if is_near && gain < tolerance { calm + 1 } else { 0 };
            if is_met && (calm > 2 || (calm > 0 && lacking < tolerance)) {
                break;
            }

            let step = inward + following * advance;
            let merit = |point: &Point| point.fall - price * point.theta;
            let lengths = (0..40).map(|halvings| 0.5f64.powi(halvings));
            let mut trials = lengths.map(|length| self.point(&point.at + length * &step));
            match trials.find(|trial| merit(trial) <= merit(&point) + 1e-3 * tolerance) {
                Some(next) => point = next,
                None => break,
            }
            // A mean that has all but vanished can take a difference no further.
            if advance > 0.0 && advance < 1e-6 * theta {
                break;
            }
        }
        Ok(found)
    }
}

/// The quadratic model of D as a function of theta alone, with the rest at their best.
struct Section {
    /// What moving the rest takes off D.
    gain: f64,
    slope: f64,
    bend: f64,
    /// That move, and what follows each unit of theta.
    inward: DVector<f64>,
    following: DVector<f64>,
}

impl Section {
    /// `of_theta` is the gradient of theta.
    fn new(
        gradient: &DVector<f64>,
        mut hessian: DMatrix<f64>,
        of_theta: &DVector<f64>,
    ) -> Option<Self> {
        // D may be flat along theta. A bend that is added there can be taken off exactly.
        let added = of_theta.norm_squared().recip();
        hessian.ger(added, of_theta, of_theta, 1.0);
        (0..hessian.nrows()).for_each(|k| hessian[(k, k)] = hessian[(k, k)] * (1.0 + 1e-12) + 1e-7);
        let factor = hessian.cholesky()?;
        let (mut inward, mut following) = (-factor.solve(gradient), factor.solve(of_theta));
        let bend = following.dot(of_theta).recip();
        following *= bend;
        inward.axpy(-inward.dot(of_theta), &following, 1.0);
        let (gain, slope) = (-0.5 * gradient.dot(&inward), gradient.dot(&following));
        let section = Self { gain, slope, bend: (bend - added).max(0.0), inward, following };
        (gain + slope + bend).is_finite().then_some(section)
    }
}
