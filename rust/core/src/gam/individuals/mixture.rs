//! The geometric mean and the percentiles of groups of log-normal people.

use super::spread::Spread;
use crate::error::{Result, ensure};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// The logarithm of a statistic for each group, with its derivatives.
#[derive(Debug, Clone, Default)]
pub struct Mixtures {
    /// One for each group.
    pub values: Vec<f64>,
    /// By the log mean of each member.
    pub by_member: Vec<f64>,
    /// By the spread's two coefficients, for each group in turn.
    pub by_spread: Vec<f64>,
}

impl Spread {
    /// Group k has the members from `starts[k]` up to the next start. Each has a log mean in `etas`
    /// and a weight. Without a probability, the statistic is the geometric mean.
    pub fn mixtures(
        &self,
        probability: Option<f64>,
        etas: &[f64],
        weights: &[f64],
        starts: &[i64],
        runtime: Runtime,
    ) -> Result<Mixtures> {
        ensure(
            probability.is_none_or(|probability| probability > 0.0 && probability < 1.0)
                && etas.len() == weights.len()
                && starts.is_sorted_by(|a, b| a < b)
                && starts.first() == Some(&0)
                && starts.last() == Some(&(etas.len() as i64)),
            "The groups of a mixture are malformed.",
        )?;
        let (n_groups, score) = (starts.len() - 1, probability.map(normal::quantile));
        let length = (4096 * n_groups / etas.len().max(1)).max(1);
        let parts = runtime.map(n_groups.div_ceil(length), |part| {
            let (mut found, mut members) = (Mixtures::default(), Vec::new());
            for ends in starts[part * length..=n_groups.min((part + 1) * length)].windows(2) {
                members.clear();
                members.extend((ends[0] as usize..ends[1] as usize).map(|k| {
                    let (spread, slopes) = self.at(etas[k]);
                    Member {
                        centre: etas[k] - 0.5 * spread * spread,
                        spread,
                        slopes,
                        weight: weights[k],
                    }
                }));
                add(&members, score, &mut found);
            }
            Ok(found)
        })?;
        let join = |field: fn(&Mixtures) -> &[f64]| parts.iter().flat_map(field).copied().collect();
        Ok(Mixtures {
            values: join(|part| &part.values),
            by_member: join(|part| &part.by_member),
            by_spread: join(|part| &part.by_spread),
        })
    }
}

struct Member {
    /// The mean of the logarithm.
    centre: f64,
    spread: f64,
    /// See [`Spread::at`].
    slopes: [f64; 3],
    weight: f64,
}

impl Member {
    fn score(&self, value: f64) -> f64 {
        (value - self.centre) / self.spread
    }

    fn density(&self, value: f64) -> f64 {
        self.weight * normal::log_density(self.score(value)).exp() / self.spread
    }
}

fn add(members: &[Member], score: Option<f64>, found: &mut Mixtures) {
    let total: f64 = members.iter().map(|each| each.weight).sum();
    let value = match score {
        None => members.iter().map(|each| each.weight * each.centre).sum::<f64>() / total,
        Some(score) => percentile(members, total, score),
    };
    // A percentile moves with each member in proportion to that member's density there.
    let say =
        |each: &Member| if score.is_some() { each.density(value) + 1e-300 } else { each.weight };
    let (total, mut by_spread) = (members.iter().map(say).sum::<f64>(), [0.0; 2]);
    for each in members {
        let (share, gain) =
            (say(each) / total, score.map_or(0.0, |_| each.score(value)) - each.spread);
        found.by_member.push(share * (1.0 + gain * each.slopes[2]));
        (0..2).for_each(|k| by_spread[k] += share * gain * each.slopes[k]);
    }
    found.values.push(value);
    found.by_spread.extend(by_spread);
}

/// Newton's method, kept between the members' own percentiles.
fn percentile(members: &[Member], total: f64, score: f64) -> f64 {
    let own = || members.iter().map(|each| each.centre + score * each.spread);
    let (mut low, mut high) =
        (own().fold(f64::INFINITY, f64::min), own().fold(f64::NEG_INFINITY, f64::max));
    let mut value = own().zip(members).map(|(own, each)| own * each.weight).sum::<f64>() / total;
    for _ in 0..if low < high && value.is_finite() { 100 } else { 0 } {
        let below: f64 =
            members.iter().map(|each| each.weight * normal::cdf(each.score(value))).sum();
        let excess = below - total * normal::cdf(score);
        *if excess > 0.0 { &mut high } else { &mut low } = value;
        let next = value - excess / members.iter().map(|each| each.density(value)).sum::<f64>();
        if (next - value).abs() < 1e-7 {
            return next;
        }
        value = if low < next && next < high { next } else { low.midpoint(high) };
    }
    value
}
