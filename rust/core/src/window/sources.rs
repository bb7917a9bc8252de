//! What a window sums.

use std::ops::Range;

/// Sorted sources, each with a vector b of `width` numbers. Moments are stored power by power:
/// the sum of b s^0, then of b s^1, and so on.
pub(crate) trait Sources: Sync {
    fn x(&self) -> &[f64];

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
            (2, 5) => self.run_fixed::<W, 5>(x, vector),
            (2, 7) => self.run_fixed::<W, 7>(x, vector),
            (2, 9) => self.run_fixed::<W, 9>(x, vector),
            (5, 3) => self.run_fixed::<W, 3>(x, vector),
            _ => self.run_any(x, vector),
        }
    }

    #[inline(always)]
    fn run_fixed<const W: usize, const K: usize>(
        self,
        x: &[f64],
        vector: impl Fn(usize, f64) -> [f64; W],
    ) {
        let Self { range, origin, kind, .. } = self;
        if let PassKind::Gaussian { .. } = kind {
            return Self { range, ..self }.run_any(x, vector);
        }
        let sets = self.out.as_chunks_mut::<W>().0.as_chunks_mut::<K>().0;
        let mut totals = sets[0];
        let step = |totals: &mut [[f64; W]; K], source: usize| {
            let s = x[source] - origin;
            add_powers(totals, vector(source, s), s);
            *totals
        };
        match kind {
            PassKind::Forward => {
                sets[1..]
                    .iter_mut()
                    .zip(range)
                    .for_each(|(set, source)| *set = step(&mut totals, source));
            }
            PassKind::Backward => {
                sets[1..]
                    .iter_mut()
                    .zip(range.rev())
                    .for_each(|(set, source)| *set = step(&mut totals, source));
            }
            _ => {
                range.for_each(|source| _ = step(&mut totals, source));
                sets[0] = totals;
            }
        }
    }

    #[inline(always)]
    fn run_any<const W: usize>(self, x: &[f64], vector: impl Fn(usize, f64) -> [f64; W]) {
        let Self { range, origin, powers, kind, out } = self;
        let out = out.as_chunks_mut::<W>().0;
        for step in 0..range.len() {
            let source =
                if kind == PassKind::Backward { range.end - 1 - step } else { range.start + step };
            let s = x[source] - origin;
            let mut term = vector(source, s);
            match kind {
                PassKind::Total => add_powers(&mut out[..powers], term, s),
                PassKind::Gaussian { rate } => {
                    let weight = (rate * s * s).exp();
                    add_powers(&mut out[..powers], term.map(|value| value * weight), s);
                }
                PassKind::Forward | PassKind::Backward => {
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
