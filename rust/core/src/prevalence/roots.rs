//! Finding the rate at which a function changes sign.

/// A search multiplies the rate by this, which is too little to step over a likelihood's peak.
const STEP: f64 = 1.25;
/// On the logarithm of the rate.
const TOLERANCE: f64 = 1e-13;
const MOST_ITERATIONS: usize = 100;

/// Which way a search goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Down,
    Up,
}

/// The rates that some pools can tell from zero and from infinity.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub least: f64,
    pub most: f64,
}

impl Range {
    /// Rates from one end to the other, a step apart.
    pub fn grid(self) -> impl Iterator<Item = f64> {
        std::iter::successors(Some(self.least), move |&rate| {
            (rate < self.most).then(|| (rate * STEP).min(self.most))
        })
    }

    /// Goes one way from `start` for as long as `margin` is positive, and returns where that ends.
    /// If it never does, the result is zero or infinity.
    pub fn edge(self, start: f64, way: Way, margin: &dyn Fn(f64) -> f64) -> f64 {
        let (factor, last, end) = match way {
            Way::Down => (1.0 / STEP, self.least, 0.0),
            Way::Up => (STEP, self.most, f64::INFINITY),
        };
        let first = start.clamp(self.least, self.most);
        let mut inside = (first, margin(first));
        if start == end || inside.1 <= 0.0 {
            return start;
        }
        while inside.0 != last {
            let rate = (inside.0 * factor).clamp(self.least, self.most);
            let next = (rate, margin(rate));
            if next.1 <= 0.0 {
                return root_between(inside, next, margin);
            }
            inside = next;
        }
        end
    }
}

/// The Illinois form of false position, between two rates with their values, which differ in sign.
pub(super) fn root_between(a: (f64, f64), b: (f64, f64), function: &dyn Fn(f64) -> f64) -> f64 {
    let (mut old, mut new) = ((a.0.ln(), a.1), (b.0.ln(), b.1));
    for _ in 0..MOST_ITERATIONS {
        if new.1 == 0.0 || (new.0 - old.0).abs() < TOLERANCE {
            break;
        }
        let log_rate = new.0 - new.1 * (new.0 - old.0) / (new.1 - old.1);
        let value = function(log_rate.exp());
        old = if (value > 0.0) == (new.1 > 0.0) { (old.0, old.1 / 2.0) } else { new };
        new = (log_rate, value);
    }
    new.0.exp()
}
