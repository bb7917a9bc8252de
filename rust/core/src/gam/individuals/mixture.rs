//! The geometric mean, the percentiles and the shares under a threshold, in groups of log-normal people.

use super::spread::Spread;
use crate::error::{Result, ensure};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// A normal score beyond this has a chance too small for a double.
const FURTHEST: f64 = 37.0;

/// A statistic for each group, with its derivatives. It is a logarithm, or a share's normal score.
#[derive(Debug, Clone, Default)]
pub struct Mixtures {
    /// One for each group.
    pub values: Vec<f64>,
    /// By the log mean of each member.
    pub by_member: Vec<f64>,
    /// By the logarithm of each member's weight.
    pub by_weight: Vec<f64>,
    /// By the spread's two coefficients, for each group in turn.
    pub by_spread: Vec<f64>,
    /// By the mean and the variance of the random effects, for each group in turn.
    pub by_effects: Vec<f64>,
}

impl Spread {
    /// Group k has the members from `starts[k]` up to the next start. Each has a log mean in `etas`
    /// and a weight. The statistic is the percentile at a probability, or the share under a
    /// threshold, or with neither the geometric mean. `effects` may have each group's mean and
    /// variance of a normal effect, which is added to the logarithms of all its members.
    pub fn mixtures(
        &self,
        (probability, threshold): (Option<f64>, Option<f64>),
        etas: &[f64],
        weights: &[f64],
        starts: &[i64],
        effects: &[[f64; 2]],
        runtime: Runtime,
    ) -> Result<Mixtures> {
        ensure(
            probability.is_none_or(|probability| probability > 0.0 && probability < 1.0)
                && threshold.is_none_or(|threshold| threshold > 0.0 && probability.is_none())
                && etas.len() == weights.len()
                && (effects.is_empty() || effects.len() + 1 == starts.len())
                && starts.is_sorted_by(|a, b| a < b)
                && starts.first() == Some(&0)
                && starts.last() == Some(&(etas.len() as i64)),
            "The groups of a mixture are malformed.",
        )?;
        let (n_groups, score) = (starts.len() - 1, probability.map(normal::quantile));
        let length = (4096 * n_groups / etas.len().max(1)).max(1);
        let parts = runtime.map(n_groups.div_ceil(length), |part| {
            let (mut found, mut members) = (Mixtures::default(), Vec::new());
            for group in part * length..n_groups.min((part + 1) * length) {
                let [shift, variance] = effects.get(group).copied().unwrap_or_default();
                members.clear();
                members.extend((starts[group] as usize..starts[group + 1] as usize).map(|k| {
                    let (own_spread, slopes) = self.at(etas[k]);
                    Member {
                        centre: etas[k] + shift - 0.5 * own_spread * own_spread,
                        spread: (own_spread * own_spread + variance).sqrt(),
                        own_spread,
                        slopes,
                        weight: weights[k],
                    }
                }));
                match (score, threshold) {
                    (Some(score), _) => found.add_percentile(&members, score),
                    (_, Some(threshold)) => found.add_share(&members, threshold.ln()),
                    _ => found.add_geometric_mean(&members),
                }
            }
            Ok(found)
        })?;
        let join = |field: fn(&Mixtures) -> &[f64]| parts.iter().flat_map(field).copied().collect();
        Ok(Mixtures {
            values: join(|part| &part.values),
            by_member: join(|part| &part.by_member),
            by_weight: join(|part| &part.by_weight),
            by_spread: join(|part| &part.by_spread),
            by_effects: join(|part| &part.by_effects),
        })
    }
}

struct Member {
    /// The mean of the logarithm.
    centre: f64,
    spread: f64,
    /// The same without the random effects.
    own_spread: f64,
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

fn total_weight(members: &[Member]) -> f64 {
    members.iter().map(|each| each.weight).sum()
}

impl Mixtures {
    /// `derivatives` gives those by a member's centre, by their spread over that, and by their weight.
    fn add(&mut self, value: f64, members: &[Member], derivatives: impl Fn(&Member) -> [f64; 3]) {
        let (mut by_spread, mut by_effects) = ([0.0; 2], [0.0; 2]);
        for each in members {
            let [by_centre, by_own_spread, by_weight] = derivatives(each);
            // At the same mean, a wider spread lowers the centre.
            let gain = by_own_spread * each.own_spread / each.spread - each.own_spread;
            by_effects[0] += by_centre;
            by_effects[1] += 0.5 * by_centre * by_own_spread / each.spread;
            self.by_member.push(by_centre * (1.0 + gain * each.slopes[2]));
            self.by_weight.push(by_weight);
            (0..2).for_each(|k| by_spread[k] += by_centre * gain * each.slopes[k]);
        }
        self.values.push(value);
        self.by_spread.extend(by_spread);
        self.by_effects.extend(by_effects);
    }

    fn add_geometric_mean(&mut self, members: &[Member]) {
        let total = total_weight(members);
        let value = members.iter().map(|each| each.weight * each.centre).sum::<f64>() / total;
        self.add(value, members, |each| {
            [each.weight / total, 0.0, each.weight / total * (each.centre - value)]
        });
    }

    /// A percentile moves with each member in proportion to that member's density there.
    fn add_percentile(&mut self, members: &[Member], score: f64) {
        let (value, share) =
            (percentile(members, total_weight(members), score), normal::cdf(score));
        let density = |each: &Member| each.density(value) + 1e-300;
        let total: f64 = members.iter().map(density).sum();
        self.add(value, members, |each| {
            let own = each.score(value);
            let excess = if members.len() > 1 { share - normal::cdf(own) } else { 0.0 };
            [density(each) / total, own, each.weight * excess / total]
        });
    }

    /// The smaller tail is summed, since one less the larger would lose it to rounding.
    fn add_share(&mut self, members: &[Member], threshold: f64) {
        let total = total_weight(members);
        let score = |each: &Member| each.score(threshold).clamp(-FURTHEST, FURTHEST);
        let tail = |sign: f64| {
            members.iter().map(|each| each.weight / total * normal::cdf(sign * score(each))).sum()
        };
        let below: f64 = tail(1.0);
        let (sign, share) = if below < 0.5 { (1.0, below) } else { (-1.0, tail(-1.0)) };
        let value = if share.is_nan() { share } else { sign * normal::quantile(share) };
        let scale = total * normal::log_density(value).exp();
        self.add(value, members, |each| {
            let (own, part) = (score(each), each.weight / scale);
            let by_centre = -part * normal::log_density(own).exp() / each.spread;
            [by_centre, own, part * sign * (normal::cdf(sign * own) - share)]
        });
    }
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
