//! The distinct places of a cloud. People at one place have one fit, and act as one row.

use crate::backfit::Pools;
use crate::pooling::Pooling;
use crate::surface::cloud::Cloud;

pub(in crate::surface) struct Places {
    /// In the order of the cloud's tree.
    pub(super) points: Vec<[f64; 2]>,
    /// Each person's place.
    pub(super) of_people: Vec<u32>,
    pub(super) weights: Vec<f64>,
    /// How many pools the people at each amount to. See `Pooling::pool_fraction`.
    pub(super) pools_held: Vec<f64>,
    /// The distance along each axis to the nearest other value of that covariate.
    pub(super) gaps: Vec<[f64; 2]>,
}

impl Places {
    pub fn new(cloud: &Cloud, pools: &Pools<Pooling>) -> Self {
        let point = |person: u32| [0, 1].map(|axis| cloud.points[person as usize][axis]);
        let mut order = Vec::from_iter(0..cloud.n_people() as u32);
        order.sort_unstable_by_key(|&person| (point(person).map(f64::to_bits), person));
        let (mut of_people, mut points) = (vec![0; order.len()], Vec::new());
        for same in order.chunk_by(|&a, &b| point(a) == point(b)) {
            let first = same.iter().copied().min().unwrap_or(0);
            same.iter().for_each(|&person| of_people[person as usize] = first);
        }
        for person in 0..order.len() {
            let first = of_people[person] as usize;
            of_people[person] = if first < person { of_people[first] } else { points.len() as u32 };
            points.extend((first == person).then(|| point(person as u32)));
        }
        let gap = |axis: usize, x: f64| {
            let margin = &cloud.margins[axis];
            let below = margin[..margin.partition_point(|&other| other < x)].last();
            let above = margin.get(margin.partition_point(|&other| other <= x));
            below.into_iter().chain(above).map(|other| (other - x).abs()).fold(f64::MAX, f64::min)
        };
        let gaps = points.iter().map(|point| [0, 1].map(|axis| gap(axis, point[axis]))).collect();
        let mut places =
            Self { points, of_people, gaps, weights: Vec::new(), pools_held: Vec::new() };
        let held = cloud.pooling.pool_of.iter();
        let held = held.map(|&pool| cloud.pooling.pool_fraction(pool as usize, &pools.counts));
        places.pools_held = places.totals(&Vec::from_iter(held));
        places.weights = places.totals(&pools.site_weights);
        places
    }

    /// The sum at each place of a number that each person has.
    pub(super) fn totals(&self, values: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.points.len()];
        self.of_people.iter().zip(values).for_each(|(&place, own)| totals[place as usize] += own);
        totals
    }
}
