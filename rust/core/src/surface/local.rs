//! The local constant or plane at one point, summed over the neighbours in its window.

use std::sync::Arc;

use super::cloud::{Cloud, MAX_DIMENSIONS, Point};
use crate::backfit::pool_weight;
use crate::local::kernel::Kernel;
use crate::local::{Lanes, Row, Systems, Triangle, entries, entry, products};
use crate::numeric::dense::{first_column_of_inverse, first_weak_pivot};
use crate::numeric::simd::*;
use crate::paper::{Average, CarriedRow, Marginal, Product};
use crate::pooling::Counts;
use crate::settings::{Method, ProductScaling, Settings};

/// The quick sums leave out Gaussian weights beyond so many bandwidths, which are under 1e-31.
const GAUSSIAN_CUTOFF: f64 = 12.0;
/// `backfit` widens a window in steps of this ratio. Only people this far inside it count as
/// enough.
pub(super) const WIDENING: f64 = 1.25;

/// It keeps the rounding error of a [`reader`] near 1e-12.
const LEAST_PIVOT: f64 = 2e-4;

/// `backfit` needs people who amount to one pool more than it has regressors.
pub(super) fn is_enough(pools_inside: f64, n_regressors: usize) -> bool {
    pools_inside > n_regressors as f64 + 1.0 - 1e-6
}

/// What takes the right-hand side of some normal equations to their intercept. Nothing if a pivot
/// is small beside the `magnitude` of what was summed into it.
pub(super) fn reader(
    size: usize,
    entry: impl Fn(usize, usize) -> f64,
    magnitude: impl Fn(usize) -> f64,
) -> Option<[f64; 3]> {
    let weak = first_weak_pivot::<3>(size, &entry, |a, pivot| pivot > LEAST_PIVOT * magnitude(a));
    let padded = |a: usize| [0, 1, 2].map(|b| if a.max(b) < size { entry(a, b) } else { 0.0 });
    weak.is_none().then(|| first_column_of_inverse([0, 1, 2].map(padded), 0.0))
}

/// Eight people.
#[derive(Debug, Clone, Default)]
struct Group {
    places: [Lanes; MAX_DIMENSIONS],
    /// The regressors: the person's own place, or their pool's mean.
    regressors: [Lanes; MAX_DIMENSIONS],
    weights: Lanes,
    /// How many pools each person counts for. See `Pooling::pool_fraction`.
    pool_fractions: Lanes,
    /// The person's number, then their pool's.
    numbers: [Lanes; 2],
}

/// Whose rows a fit leaves out.
#[derive(Debug, Clone, Copy)]
pub(super) enum Without {
    Nobody,
    Person(usize),
    Pool(usize),
}

impl Without {
    /// Which of a group's numbers to compare, and with what.
    fn test(self) -> (usize, f64) {
        match self {
            Self::Nobody => (0, -1.0),
            Self::Person(person) => (0, person as f64),
            Self::Pool(pool) => (1, pool as f64),
        }
    }
}

/// An estimator's rows, as its people carry them. [`crate::paper`] states the estimators.
#[derive(Debug)]
pub(super) struct Rows {
    pub cloud: Arc<Cloud>,
    pub settings: Settings,
    groups: Vec<Group>,
    /// Responses of zero.
    zeros: Vec<Lanes>,
    total_weight: f64,
}

/// A number for each person, in groups of eight.
pub(super) fn in_lanes(values: impl Iterator<Item = f64>) -> Vec<Lanes> {
    let mut lanes = Vec::new();
    for (person, value) in values.enumerate() {
        lanes.resize(person / Lanes::COUNT + 1, Lanes::ZERO);
        lanes[person / Lanes::COUNT].0[person % Lanes::COUNT] = value;
    }
    lanes
}

impl Rows {
    pub fn new(cloud: &Arc<Cloud>, settings: Settings, counts: &Counts) -> Self {
        let pooling = &*cloud.pooling;
        let mut groups = vec![Group::default(); cloud.points.len().div_ceil(Lanes::COUNT)];
        for number in 0..pooling.pools.len() {
            let mean = |axis: usize| pooling.mean(number, |mate| cloud.points[mate][axis]);
            let (mean, precision): (Point, _) =
                (std::array::from_fn(mean), pool_weight(pooling, number));
            for person in pooling.people_of(number) {
                let place = cloud.points[person];
                let row = match settings.method {
                    Method::Backfit => CarriedRow::own(pooling.share[person] * precision),
                    Method::Individual | Method::Marginal => Marginal::carried_row(pooling, person),
                    Method::Average => Average::carried_row(pooling, person),
                    Method::Product(_) => Product::carried_row(pooling, person),
                };
                let regressors = if row.is_pooled { mean } else { place };
                let (group, lane) = (&mut groups[person / Lanes::COUNT], person % Lanes::COUNT);
                for axis in 0..MAX_DIMENSIONS {
                    (group.places[axis].0[lane], group.regressors[axis].0[lane]) =
                        (place[axis], regressors[axis]);
                }
                group.weights.0[lane] = counts.of(number) * row.weight;
                group.pool_fractions.0[lane] = pooling.pool_fraction(number, counts);
                (group.numbers[0].0[lane], group.numbers[1].0[lane]) =
                    (person as f64, number as f64);
            }
        }
        let total_weight = groups.iter().flat_map(|group| group.weights.0).sum();
        let zeros = vec![Lanes::ZERO; groups.len()];
        Self { cloud: Arc::clone(cloud), settings, groups, zeros, total_weight }
    }

    /// The estimate, or NaN where it is undefined.
    pub fn estimate(
        &self,
        point: Point,
        bandwidths: Point,
        responses: &[Lanes],
        without: Without,
        systems: &mut Systems,
    ) -> f64 {
        Window { rows: self, point, bandwidths, responses, without }.estimate(systems)
    }

    /// For `backfit`: visits each person whose kernel weight exceeds `least`, with what their
    /// weighted response is multiplied by. Returns false instead if the window is ill-conditioned.
    pub fn equivalent_kernel(
        &self,
        point: Point,
        (bandwidths, least): (Point, f64),
        systems: &mut Systems,
        mut visit: impl FnMut(usize, f64),
    ) -> bool {
        let (kernel, size) = (self.settings.kernel, 1 + 2 * self.settings.degree);
        let mut window = Window {
            rows: self,
            point,
            bandwidths,
            responses: &self.zeros,
            without: Without::Nobody,
        };
        window.estimate(systems);
        let sum = |a: usize, b: usize| systems.sums.get(0, entry(size, a.min(b), a.max(b)));
        let Some(plane) = reader(size, sum, |a| sum(a, a) + 1e-9 * sum(0, 0)) else { return false };
        let (bandwidths, reach) =
            (window.bandwidths, window.reach(kernel.support().min(GAUSSIAN_CUTOFF)));
        with_simd!(simd => self.cloud.neighbours(point, reach, #[inline(always)] |run| {
            for (number, group) in run.clone().zip(&self.groups[run]) {
                let (mut weights, mut factors) = (f64x8::splat(simd, 1.0), f64x8::splat(simd, plane[0]));
                for axis in 0..2 {
                    let distances = group.places[axis].load(simd) - point[axis];
                    weights *= kernel.weights(distances, bandwidths[axis]);
                    factors += distances * (plane[axis + 1] / bandwidths[axis]);
                }
                let (weights, factors) = (weights.to_array(), (weights * factors).to_array());
                for lane in 0..Lanes::COUNT {
                    if weights[lane] > least && group.weights.0[lane] > 0.0 {
                        visit(number * Lanes::COUNT + lane, factors[lane]);
                    }
                }
            }
        }));
        true
    }
}

#[derive(Clone, Copy)]
struct Window<'a> {
    rows: &'a Rows,
    point: Point,
    bandwidths: Point,
    responses: &'a [Lanes],
    without: Without,
}

impl Window<'_> {
    /// It leaves the window at its last width, and the normal equations there in `systems`.
    fn estimate(&mut self, systems: &mut Systems) -> f64 {
        match (self.rows.cloud.dimensions, self.rows.settings.degree) {
            (2, 0) => self.widened::<2, 1>(systems),
            (2, _) => self.widened::<2, 3>(systems),
            (_, 0) => self.widened::<3, 1>(systems),
            _ => self.widened::<3, 4>(systems),
        }
    }

    /// `backfit` widens the window until it holds enough, and the fit is defined.
    fn widened<const D: usize, const P: usize>(&mut self, systems: &mut Systems) -> f64 {
        let Settings { method, kernel, .. } = self.rows.settings;
        loop {
            let is_last = method != Method::Backfit
                || self.rows.cloud.is_covered_by(self.reach(kernel.half_width() / WIDENING));
            let mut estimate = [f64::NAN];
            let pools_inside = if let Method::Product(_) = method {
                0.0
            } else {
                with_simd!(simd => sum::<_, D, P>(simd, self, systems))
            };
            if is_last || is_enough(pools_inside, P) {
                if !matches!(method, Method::Product(_)) {
                    systems.solve::<P>(0, &mut estimate);
                }
                if estimate[0].is_nan() {
                    estimate[0] = self.factorise::<P>().estimate(0);
                }
            }
            if is_last || !estimate[0].is_nan() {
                return estimate[0];
            }
            self.bandwidths = self.reach(WIDENING);
        }
    }

    fn reach(&self, factor: f64) -> Point {
        self.bandwidths.map(|bandwidth| factor * bandwidth)
    }

    /// The fit straight from its rows.
    fn factorise<const P: usize>(&self) -> Triangle<P> {
        let Rows { cloud, settings, groups, .. } = self.rows;
        let (kernel, axes) = (settings.kernel, 0..cloud.dimensions);
        let (column, excluded) = self.without.test();
        let paper_factor = match settings.method {
            Method::Product(ProductScaling::Paper) => axes
                .clone()
                .map(|axis| kernel.density_at_zero().ln() - self.bandwidths[axis].ln())
                .sum(),
            _ => 0.0,
        };
        let mut triangle = Triangle::new();
        cloud.neighbours(self.point, self.reach(kernel.support()), |run| {
            for person in run.start * Lanes::COUNT..run.end * Lanes::COUNT {
                let (group, lane) = (&groups[person / Lanes::COUNT], person % Lanes::COUNT);
                if group.weights.0[lane] == 0.0 || group.numbers[column].0[lane] == excluded {
                    continue;
                }
                let regressor = |a: usize| {
                    (group.regressors[a - 1].0[lane] - self.point[a - 1]) / self.bandwidths[a - 1]
                };
                let regressors = std::array::from_fn(|a| if a == 0 { 1.0 } else { regressor(a) });
                let mut row = Row::new(
                    group.weights.0[lane],
                    regressors,
                    self.responses[person / Lanes::COUNT].0[lane],
                );
                let mut include = |member: usize| {
                    row.log_scale += paper_factor;
                    axes.clone().for_each(|axis| {
                        row.multiply(
                            kernel,
                            cloud.points[member][axis] - self.point[axis],
                            self.bandwidths[axis],
                        )
                    });
                };
                match settings.method {
                    Method::Product(_) => cloud
                        .pooling
                        .people_of(cloud.pooling.pool_of[person] as usize)
                        .for_each(include),
                    _ => include(person),
                }
                triangle.add(&row);
            }
        });
        triangle
    }
}

/// Fills in the normal equations, and returns how many pools the people well inside the window
/// amount to.
#[inline(always)]
fn sum<S: Simd, const D: usize, const P: usize>(
    simd: S,
    window: &Window,
    systems: &mut Systems,
) -> f64 {
    let Window { rows, point, bandwidths, responses, without } = *window;
    let (kernel, (column, excluded)) = (rows.settings.kernel, without.test());
    let zero = f64x8::splat(simd, 0.0);
    let (mut sums, mut pools_inside) = ([zero; entries(MAX_DIMENSIONS + 1)], zero);
    let (inner, inverses) =
        (window.reach(kernel.half_width() / WIDENING), bandwidths.map(f64::recip));
    rows.cloud.neighbours(
        point,
        window.reach(kernel.support().min(GAUSSIAN_CUTOFF)),
        #[inline(always)]
        |run| {
            for (group, response) in rows.groups[run.clone()].iter().zip(&responses[run]) {
                let is_excluded = group.numbers[column].load(simd).simd_eq(excluded);
                let mut weight = is_excluded.select(zero, group.weights.load(simd));
                let (mut inside, mut regressors) =
                    (group.pool_fractions.load(simd), [zero + 1.0; P]);
                for axis in 0..D {
                    let distance = group.places[axis].load(simd) - point[axis];
                    weight *= kernel.weights(distance, bandwidths[axis]);
                    inside = distance.abs().simd_lt(inner[axis]).select(inside, zero);
                    if P > 1 {
                        regressors[axis + 1] =
                            (group.regressors[axis].load(simd) - point[axis]) * inverses[axis];
                    }
                }
                pools_inside += inside;
                products(
                    weight,
                    regressors,
                    response.load(simd),
                    #[inline(always)]
                    |entry, product| sums[entry] += product,
                );
            }
        },
    );
    let skipped = if kernel == Kernel::Gaussian { 1e-12 * rows.total_weight } else { 0.0 };
    systems.reshape(1, P);
    let (cells, magnitudes) = systems.sums.group_mut(0).split_at_mut(entries(P));
    for entry in 0..entries(P) {
        cells[entry].0[0] = sums[entry].reduce_sum();
    }
    for a in 0..P {
        magnitudes[a].0[0] = cells[entry(P, a, a)].0[0] + skipped;
    }
    pools_inside.reduce_sum()
}
