//! People with two or three covariates, in the order of a k-d tree.

use std::ops::Range;
use std::sync::Arc;

use ndarray::ArrayView2;

use crate::error::{Result, ensure};
use crate::local::Lanes;
use crate::numeric::runtime::Runtime;
use crate::pooling::{Pooling, Study};

/// The most covariates.
pub const MAX_DIMENSIONS: usize = 3;
/// A place in covariate space. Unused dimensions are zero.
pub(crate) type Point = [f64; MAX_DIMENSIONS];

/// Boxes with this many groups of eight people or fewer are not cut again.
const LEAF_GROUPS: usize = 2;

#[derive(Debug)]
struct Node {
    low: Point,
    high: Point,
    groups: Range<usize>,
    /// The first node that is not below this one.
    after: usize,
}

/// A [`Pooling`] with a vector covariate, and a tree for finding neighbours.
#[derive(Debug)]
pub struct Cloud {
    /// Its people are in the order of the tree.
    pub(crate) pooling: Arc<Pooling>,
    pub(crate) dimensions: usize,
    /// Relative to `centre`.
    pub(crate) points: Vec<Point>,
    /// Each covariate's values, sorted.
    pub(crate) margins: Vec<Vec<f64>>,
    centre: Point,
    nodes: Vec<Node>,
}

impl Cloud {
    /// `x` has a row for each person.
    pub fn new(x: ArrayView2<f64>, study: Study, runtime: Runtime) -> Result<Self> {
        let dimensions = x.ncols();
        ensure((2..=MAX_DIMENSIONS).contains(&dimensions), "x must have two or three columns.")?;
        ensure(x.iter().all(|value| value.abs() <= 1e300), "x must lie between -1e300 and 1e300.")?;
        ensure(x.nrows() == study.pools.len(), "x and pools differ in length.")?;
        let mut people =
            study.informative_people(|row| (padded(x.row(row).iter().copied()), row))?;

        let (mut margins, mut centre) = (Vec::new(), Point::default());
        for axis in 0..dimensions {
            runtime.check()?;
            let mut margin: Vec<f64> = people.iter().map(|(point, _)| point[axis]).collect();
            margin.sort_unstable_by(f64::total_cmp);
            centre[axis] = margin[margin.len() / 2];
            margin.iter_mut().for_each(|value| *value -= centre[axis]);
            people.iter_mut().for_each(|(point, _)| point[axis] -= centre[axis]);
            margins.push(margin);
        }
        let mut nodes = Vec::new();
        split(&mut people, 0, (0, dimensions), &mut nodes, runtime)?;
        let rows: Vec<u32> = people.iter().map(|&(_, row)| row as u32).collect();
        Ok(Self {
            pooling: Arc::new(Pooling::new(study, &rows, runtime)?),
            dimensions,
            points: people.into_iter().map(|(point, _)| point).collect(),
            margins,
            centre,
            nodes,
        })
    }

    /// The number of people who inform a fit.
    pub fn n_people(&self) -> usize {
        self.points.len()
    }

    /// The pools, for drawing resamples.
    pub fn pooling(&self) -> &Pooling {
        &self.pooling
    }

    /// Each row's place, unless it lies outside the box around the data.
    pub(crate) fn locate(&self, x: ArrayView2<f64>) -> Result<Vec<Option<Point>>> {
        ensure(x.ncols() == self.dimensions, "x has the wrong number of columns.")?;
        let root = &self.nodes[0];
        let places = x
            .rows()
            .into_iter()
            .map(|row| padded(row.iter().zip(self.centre).map(|(value, centre)| value - centre)));
        Ok(places
            .map(|point| {
                (0..MAX_DIMENSIONS)
                    .all(|axis| (root.low[axis]..=root.high[axis]).contains(&point[axis]))
                    .then_some(point)
            })
            .collect())
    }

    /// Whether a window at any point of the box would take in all of the data.
    pub(crate) fn is_covered_by(&self, reach: Point) -> bool {
        (0..self.dimensions)
            .all(|axis| reach[axis] > self.nodes[0].high[axis] - self.nodes[0].low[axis])
    }

    /// Visits runs of groups of eight people, which between them hold everyone within `reach`.
    #[inline(always)]
    pub(crate) fn neighbours(
        &self,
        point: Point,
        reach: Point,
        mut visit: impl FnMut(Range<usize>),
    ) {
        let mut index = 0;
        while let Some(node) = self.nodes.get(index) {
            let (mut apart, mut within) = (false, true);
            for axis in 0..MAX_DIMENSIONS {
                let (above, below) = (node.high[axis] - point[axis], point[axis] - node.low[axis]);
                apart |= (above <= -reach[axis]) | (below <= -reach[axis]);
                within &= (above < reach[axis]) & (below < reach[axis]);
            }
            let is_whole = within || node.after == index + 1;
            if !apart && is_whole {
                visit(node.groups.clone());
            }
            index = if apart || is_whole { node.after } else { index + 1 };
        }
    }
}

pub(crate) fn padded(values: impl Iterator<Item = f64>) -> Point {
    let mut point = Point::default();
    point.iter_mut().zip(values).for_each(|(place, value)| *place = value);
    point
}

/// Halves the people along each axis in turn, so that the covariates' units do not matter.
fn split(
    people: &mut [(Point, usize)],
    first_group: usize,
    (axis, dimensions): (usize, usize),
    nodes: &mut Vec<Node>,
    runtime: Runtime,
) -> Result<()> {
    runtime.check()?;
    let extreme = |pick: fn(f64, f64) -> f64| {
        std::array::from_fn(|axis| {
            people.iter().map(|(point, _)| point[axis]).reduce(pick).unwrap_or(0.0)
        })
    };
    let (index, groups) = (nodes.len(), people.len().div_ceil(Lanes::COUNT));
    nodes.push(Node {
        low: extreme(f64::min),
        high: extreme(f64::max),
        groups: first_group..first_group + groups,
        after: 0,
    });
    let by_axis = |a: &(Point, usize), b: &(Point, usize)| {
        let mut axes = (axis..axis + dimensions)
            .map(|axis| a.0[axis % dimensions].total_cmp(&b.0[axis % dimensions]));
        axes.find(|order| order.is_ne()).unwrap_or(a.1.cmp(&b.1))
    };
    if groups > LEAF_GROUPS {
        people.select_nth_unstable_by(groups / 2 * Lanes::COUNT, by_axis);
        let (lower, upper) = people.split_at_mut(groups / 2 * Lanes::COUNT);
        let next = ((axis + 1) % dimensions, dimensions);
        split(lower, first_group, next, nodes, runtime)?;
        split(upper, first_group + groups / 2, next, nodes, runtime)?;
    } else {
        people.sort_unstable_by(by_axis);
    }
    nodes[index].after = nodes.len();
    Ok(())
}
