//! Telling how the pools were formed, from the ranks of x within them.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Sample;

/// A standard normal exceeds this in either direction 0.2% of the time.
const CRITICAL: f64 = 3.09;
const PERMUTATIONS: usize = 400;

/// How people were put into pools.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Design {
    /// Every pool has one member.
    Individual,
    /// Pool mates are as alike in x as chance would make them.
    Random,
    /// Pool mates are nearly as alike as sorting would make them.
    Homogeneous,
    /// Anything else, such as random pools within bands of x.
    Mixed,
}

impl Design {
    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Individual => "individual",
            Self::Random => "random",
            Self::Homogeneous => "homogeneous",
            Self::Mixed => "mixed",
        }
    }

    /// Judges by the share of the variance of the ranks that lies within pools.
    pub fn of(sample: &Sample) -> Self {
        let (n, n_pools) = (sample.x.len() as f64, sample.pools.len() as f64);
        if sample.largest_pool == 1 {
            return Self::Individual;
        }
        if sample.values.len() == 1 || sample.pools.len() == 1 {
            return Self::Random;
        }
        let mut ranks = Ranks::new(sample);
        let [total, fourths] = ranks.power_sums();
        let observed = ranks.within_share(sample, total, &sample.member_person);

        // Paulson's normal approximation to the F distribution.
        let (between_df, within_df) = (n_pools - 1.0, n - n_pools);
        let root = ((1.0 - observed) / between_df / (observed.max(1e-30) / within_df)).cbrt();
        let (a, b) = (2.0 / (9.0 * between_df), 2.0 / (9.0 * within_df));
        let normal = ((1.0 - b) * root - (1.0 - a)) / (b * root * root + a).sqrt();
        if normal.abs() < CRITICAL {
            return Self::Random;
        }
        // When nearly everyone has the same x, a few chance meetings break that approximation.
        let kurtosis = n * fourths / (total * total);
        // The allowance lets through pools that were sorted within a few strata.
        let is_tight = observed <= 0.005 || {
            let if_sorted = ranks.within_share(sample, total, &Vec::from_iter(0..n as u32));
            observed <= 0.005 + (4.0 * if_sorted).min(if_sorted + 0.05)
        };
        if let Ranks::Tied(tied) = &mut ranks
            && kurtosis > 3.0
            && n < 2000.0 * kurtosis
            && n < 1e5
        {
            let chance = within_df / (n - 1.0);
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
            let mut is_as_extreme = || {
                tied.shuffle(&mut rng);
                (within_share(sample, total, tied, |&rank| rank) - chance).abs()
                    >= (observed - chance).abs() - 1e-12
            };
            if (0..PERMUTATIONS).any(|_| is_as_extreme()) {
                return Self::Random;
            }
        }
        if is_tight { Self::Homogeneous } else { Self::Mixed }
    }
}

/// The ranks of x, centred on zero. Tied people share their mean rank.
enum Ranks {
    Distinct { count: f64 },
    Tied(Vec<f64>),
}

impl Ranks {
    fn new(sample: &Sample) -> Self {
        let count = sample.x.len() as f64;
        if !sample.has_ties() {
            return Self::Distinct { count };
        }
        let mut ranks = Vec::with_capacity(sample.x.len());
        for ties in sample.value_of.chunk_by(|a, b| a == b) {
            let middle = ranks.len() as f64 + (ties.len() as f64 - count) / 2.0;
            ranks.extend(std::iter::repeat_n(middle, ties.len()));
        }
        Self::Tied(ranks)
    }

    /// The sums of the squares and of the fourth powers.
    fn power_sums(&self) -> [f64; 2] {
        match self {
            Self::Distinct { count } => {
                let squares = count * (count * count - 1.0) / 12.0;
                [squares, squares * (3.0 * count * count - 7.0) / 20.0]
            }
            Self::Tied(ranks) => ranks.iter().fold([0.0; 2], |[squares, fourths], rank| {
                [squares + rank * rank, fourths + rank.powi(4)]
            }),
        }
    }

    /// [`within_share`], for people given by their positions in x.
    fn within_share(&self, sample: &Sample, total: f64, people: &[u32]) -> f64 {
        match self {
            Self::Distinct { count } => within_share(sample, total, people, |&person| {
                f64::from(person) - (count - 1.0) / 2.0
            }),
            Self::Tied(ranks) => {
                within_share(sample, total, people, |&person| ranks[person as usize])
            }
        }
    }
}

/// The share of the ranks' sum of squares that lies within pools, for people listed pool by pool.
fn within_share<T>(sample: &Sample, total: f64, people: &[T], rank: impl Fn(&T) -> f64) -> f64 {
    let between = |members: &[T]| {
        members.iter().map(&rank).sum::<f64>().powi(2) / f64::from(members.len() as u32)
    };
    let between: f64 = match sample.is_paired() {
        true => people.as_chunks::<2>().0.iter().map(|pair| between(pair)).sum(),
        false => (0..sample.pools.len()).map(|pool| between(&people[sample.places_of(pool)])).sum(),
    };
    (1.0 - between / total).max(0.0)
}
