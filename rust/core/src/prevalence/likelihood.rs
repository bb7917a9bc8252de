//! The likelihood of one prevalence p, for pools that read positive or negative.
//!
//! It is written in the rate r = -log(1 - p). A pool of m holds no positive with the chance
//! exp(-m r), and so it reads positive with the chance
//!
//! ```text
//! P(r) = sensitivity - (sensitivity + specificity - 1) exp(-m r).
//! ```

/// All of a group's pools of one size.
#[derive(Debug, Clone, Copy)]
pub struct Tally {
    /// The individuals in each. It need not be whole, where it is adjusted for their risk.
    pub size: f64,
    /// How many there are.
    pub pools: f64,
    /// How many of them read positive.
    pub positive: f64,
}

/// How often the test is right about a pool.
#[derive(Debug, Clone, Copy)]
pub struct Accuracy {
    /// For one that holds a positive.
    pub sensitivity: f64,
    /// For one that holds none.
    pub specificity: f64,
}

impl Accuracy {
    pub(super) fn is_perfect(self) -> bool {
        self.sensitivity == 1.0 && self.specificity == 1.0
    }

    pub(super) fn youden_index(self) -> f64 {
        self.sensitivity + self.specificity - 1.0
    }
}

/// The derivative of the log-likelihood by the rate, with its cumulants.
#[derive(Default)]
pub(super) struct Score {
    pub value: f64,
    information: f64,
    third_cumulant: f64,
    /// The sum of each pool's information times one less than its size.
    curvature: f64,
}

impl Score {
    /// Its root has no first-order bias in p (Hepworth and Biggerstaff, 2017).
    pub fn firth(&self) -> f64 {
        self.value - 0.5 * self.curvature / self.information
    }

    /// The standardised score, less the Cornish-Fisher term for its skewness at the quantile `z`.
    pub fn skew_corrected(&self, z: f64) -> f64 {
        let shift = self.third_cumulant / self.information * (z * z - 1.0) / 6.0;
        (self.value - shift) / self.information.sqrt()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Likelihood<'a> {
    pub tallies: &'a [Tally],
    pub accuracy: Accuracy,
}

impl Likelihood<'_> {
    /// The chances that a pool reads positive and negative, each without cancellation.
    fn chances(&self, size: f64, rate: f64) -> (f64, f64) {
        let (Accuracy { sensitivity, specificity }, gain) =
            (self.accuracy, self.accuracy.youden_index());
        let exponent = -size * rate;
        (1.0 - specificity - gain * exponent.exp_m1(), 1.0 - sensitivity + gain * exponent.exp())
    }

    /// The log-likelihood. The rate may be zero or infinite.
    pub fn log(&self, rate: f64) -> f64 {
        self.log_if(rate, |tally| tally.positive)
    }

    /// The same, had so many of each tally's pools read positive.
    pub fn log_if(&self, rate: f64, positives: impl Fn(&Tally) -> f64) -> f64 {
        let times = |count: f64, log: f64| if count > 0.0 { count * log } else { 0.0 };
        let term = |tally: &Tally| {
            let ((positive, negative), count) = (self.chances(tally.size, rate), positives(tally));
            let log_negative = if self.accuracy.sensitivity < 1.0 {
                negative.ln()
            } else {
                self.accuracy.specificity.ln() - tally.size * rate // the chance may underflow
            };
            times(count, positive.ln()) + times(tally.pools - count, log_negative)
        };
        self.tallies.iter().map(term).sum()
    }

    pub fn score(&self, rate: f64) -> Score {
        let mut score = Score::default();
        for &Tally { size, pools, positive: count } in self.tallies {
            let (positive, negative) = self.chances(size, rate);
            let slope = size * self.accuracy.youden_index() * (-size * rate).exp();
            let hazard = if self.accuracy.sensitivity < 1.0 { slope / negative } else { size };
            let weight = hazard / positive;
            let information = pools * weight * slope;
            score.value += weight * (count * negative - (pools - count) * positive);
            score.information += information;
            score.third_cumulant += information * weight * (negative - positive);
            score.curvature += information * (size - 1.0);
        }
        score
    }

    /// The total of something over the tallies.
    pub fn total(&self, each: impl Fn(&Tally) -> f64) -> f64 {
        self.tallies.iter().map(each).sum()
    }
}
