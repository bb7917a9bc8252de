//! Halving a cloud of people, or of pools.

use nalgebra::DMatrix;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

/// The points that an axis is found from, and the steps of power iteration. The axis need not be
/// exact: a rough one cuts in another place each round, so that no border stays.
const SAMPLE: usize = 48;
const STEPS: usize = 3;

/// Points, as the columns of a matrix.
#[derive(Clone, Copy)]
pub(super) struct Cloud<'a> {
    pub points: &'a DMatrix<f32>,
    /// Each point's rank by the level of a random effect. Empty if levels are not kept together.
    pub ranks: &'a [u32],
}

impl Cloud<'_> {
    fn point(&self, at: u32) -> &[f32] {
        let size = self.points.nrows();
        &self.points.as_slice()[at as usize * size..][..size]
    }

    /// Reorders some points, so that the first `count` lie apart from the rest: by their levels if
    /// those differ, and within a level along their principal axis.
    pub fn halve(&self, chosen: &mut [u32], count: usize, rng: &mut Xoshiro256PlusPlus) {
        let axis = self.axis(chosen, rng);
        let key = |&at: &u32| {
            (self.ranks.get(at as usize).copied().unwrap_or(0), dot(self.point(at), &axis), at)
        };
        let mut keyed = Vec::from_iter(chosen.iter().map(key));
        keyed.select_nth_unstable_by(count, |a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        chosen.iter_mut().zip(keyed).for_each(|(out, keyed)| *out = keyed.2);
    }

    fn axis(&self, chosen: &[u32], rng: &mut Xoshiro256PlusPlus) -> Vec<f32> {
        let (size, count) = (self.points.nrows(), chosen.len().min(SAMPLE));
        let mut sample = Vec::with_capacity(size * count);
        for at in 0..count {
            let at = if count < chosen.len() { rng.random_range(0..chosen.len()) } else { at };
            sample.extend(self.point(chosen[at]));
        }
        let mut mean = vec![0.0; size];
        sample.chunks(size).for_each(|point| add(&mut mean, (count as f32).recip(), point));
        sample.chunks_mut(size).for_each(|point| add(point, -1.0, &mean));
        let mut axis = Vec::from_iter((0..size).map(|_| rng.random::<f32>() - 0.5));
        for _ in 0..STEPS {
            let (mut next, scale) = (vec![0.0; size], dot(&axis, &axis).sqrt().max(1e-20).recip());
            sample.chunks(size).for_each(|point| add(&mut next, scale * dot(point, &axis), point));
            axis = next;
        }
        axis
    }
}

fn add(total: &mut [f32], factor: f32, point: &[f32]) {
    total.iter_mut().zip(point).for_each(|(total, value)| *total += factor * value);
}

pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (((a, a_rest), (b, b_rest)), mut sums) =
        ((a.as_chunks::<8>(), b.as_chunks::<8>()), [0.0; 8]);
    a.iter().zip(b).for_each(|(a, b)| (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]));
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}
