//! What a window sums.

use std::ops::Range;

use multiversion::multiversion;

/// Sorted sources, each with a vector b of `width` numbers. Moments are stored power by power:
/// the sum of b s^0, then of b s^1, and so on.
pub(crate) trait Sources: Sync {
    fn positions(&self) -> &[f64];

    /// The number of coefficients of the local polynomial.
    fn terms(&self) -> usize;

    fn width(&self) -> usize;

    /// How many powers of s the regressors need, beyond those of the kernel.
    fn regressor_powers(&self) -> usize;

    /// The moment that holds the entry (a, b) of the normal equations, for a constant kernel.
    /// The source's weight is the first number of its vector.
    fn slot(&self, a: usize, b: usize) -> usize;

    fn weight(&self, source: usize) -> f64;

    /// Carries out a pass, by calling [`Pass::run`] with the sources' vectors.
    fn accumulate(&self, pass: Pass);

    /// Rewrites moments for s + shift in place of s.
    fn shift(&self, moments: &mut [f64], shift: f64);
}

/// One pass over consecutive sources, which adds up their moments.
pub(crate) struct Pass<'a> {
    pub range: Range<usize>,
    pub origin: f64,
    pub powers: usize,
    pub kind: PassKind,
    pub out: &'a mut [f64],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum PassKind {
    /// Adds to one set of moments.
    Total,
    /// The same, with each source weighted by exp(rate s^2).
    Gaussian { rate: f64 },
    /// Starts from the first set in `out`, and writes the running total after each source.
    Forward,
    /// The same, from the last source to the first.
    Backward,
}

impl Pass<'_> {
    /// `vector(source, s)` gives the vector of a source at the distance s from the origin.
    #[inline(always)]
    pub fn run<const W: usize>(self, x: &[f64], vector: impl Fn(usize, f64) -> [f64; W]) {
        // The commonest shapes keep their running totals in registers.
        match (W, self.powers) {
            _ if matches!(self.kind, PassKind::Gaussian { .. }) => self.run_total(x, vector),
            (2, 5) => run_fixed::<W, 5>(self, x, vector),
            (2, 7) => run_fixed::<W, 7>(self, x, vector),
            (2, 9) => run_fixed::<W, 9>(self, x, vector),
            (5, 3) => run_fixed::<W, 3>(self, x, vector),
            _ if self.kind == PassKind::Total => self.run_total(x, vector),
            _ => self.run_running(x, vector),
        }
    }

    /// Takes two sources at a time, since each one's powers wait on the one before.
    #[inline(always)]
    fn run_total<const W: usize>(self, x: &[f64], vector: impl Fn(usize, f64) -> [f64; W]) {
        let Self { range, origin, powers, kind, out } = self;
        let totals = &mut out.as_chunks_mut::<W>().0[..powers];
        for first in range.clone().step_by(2) {
            let (mut terms, mut s) = ([[0.0; W]; 2], [0.0; 2]);
            for source in first..range.end.min(first + 2) {
                let at = x[source] - origin;
                let weight = if let PassKind::Gaussian { rate } = kind {
                    (rate * at * at).exp()
                } else {
                    1.0
                };
                (terms[source - first], s[source - first]) =
                    (vector(source, at).map(|value| value * weight), at);
            }
            for total in totals.iter_mut() {
                for column in 0..W {
                    total[column] += terms[0][column] + terms[1][column];
                    terms[0][column] *= s[0];
                    terms[1][column] *= s[1];
                }
            }
        }
    }

    #[inline(always)]
    fn run_running<const W: usize>(self, x: &[f64], vector: impl Fn(usize, f64) -> [f64; W]) {
        let Self { range, origin, powers, kind, out } = self;
        let out = out.as_chunks_mut::<W>().0;
        for step in 0..range.len() {
            let source =
                if kind == PassKind::Backward { range.end - 1 - step } else { range.start + step };
            let s = x[source] - origin;
            let mut term = vector(source, s);
            let (before, after) = out[step * powers..][..2 * powers].split_at_mut(powers);
            for (before, after) in before.iter().zip(after) {
                for column in 0..W {
                    after[column] = before[column] + term[column];
                    term[column] *= s;
                }
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn run_fixed<const W: usize, const K: usize>(
    pass: Pass,
    x: &[f64],
    vector: impl Fn(usize, f64) -> [f64; W],
) {
    let Pass { range, origin, kind, out, .. } = pass;
    let sets = out.as_chunks_mut::<W>().0.as_chunks_mut::<K>().0;
    let mut totals = sets[0];
    let sources = range.clone().zip(&x[range]);
    match kind {
        PassKind::Forward => {
            for (set, (source, x)) in sets[1..].iter_mut().zip(sources) {
                add_powers(&mut totals, vector(source, x - origin), x - origin);
                *set = totals;
            }
        }
        PassKind::Backward => {
            for (set, (source, x)) in sets[1..].iter_mut().zip(sources.rev()) {
                add_powers(&mut totals, vector(source, x - origin), x - origin);
                *set = totals;
            }
        }
        _ => {
            for (source, x) in sources {
                add_powers(&mut totals, vector(source, x - origin), x - origin);
            }
            sets[0] = totals;
        }
    }
}

#[inline(always)]
fn add_powers<const W: usize>(totals: &mut [[f64; W]], mut term: [f64; W], s: f64) {
    for total in totals {
        for column in 0..W {
            total[column] += term[column];
            term[column] *= s;
        }
    }
}

/// Turns the sums of b s^k into those of b (s + shift)^k, for vectors b of W numbers.
#[inline(always)]
pub(crate) fn shift_powers<const W: usize>(moments: &mut [f64], shift: f64) {
    let moments = moments.as_chunks_mut::<W>().0;
    for lowest in 1..moments.len() {
        let mut below = moments[lowest - 1];
        for moment in &mut moments[lowest..] {
            let old = *moment;
            for column in 0..W {
                moment[column] += shift * below[column];
            }
            below = old;
        }
    }
}
