//! Long sums, each in four parts that do not wait on each other.
//!
//! Each joins its parts in an order of its own, on which the last bits of saved fits depend.

#[inline(always)]
pub(crate) fn sum(summands: &[f64]) -> f64 {
    let ((groups, rest), mut parts) = (summands.as_chunks::<4>(), [0.0; 4]);
    groups.iter().for_each(|group| (0..4).for_each(|lane| parts[lane] += group[lane]));
    rest.iter().fold((parts[0] + parts[2]) + (parts[1] + parts[3]), |sum, summand| sum + summand)
}

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = [0.0; 4];
    let ((a_groups, a_rest), (b_groups, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    for (a, b) in a_groups.iter().zip(b_groups) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub(crate) fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// Adds `factor` times `vector` to `total`.
#[inline]
pub(crate) fn add_multiple(total: &mut [f64], factor: f64, vector: &[f64]) {
    total.iter_mut().zip(vector).for_each(|(total, value)| *total += factor * value);
}

/// The sum of weight (target - fit)^2, over as many `[weight, target]` as there are fits.
#[inline]
pub(crate) fn weighted_squares(targets: &[[f64; 2]], fits: &[f64]) -> f64 {
    let square = |([weight, target], fit): (&[f64; 2], &f64)| weight * (target - fit).powi(2);
    let ((groups, rest), mut sums) = (fits.as_chunks::<4>(), [0.0; 4]);
    for (targets, fits) in targets.as_chunks::<4>().0.iter().zip(groups) {
        (0..4).for_each(|lane| sums[lane] += square((&targets[lane], &fits[lane])));
    }
    sums.into_iter().chain(targets[4 * groups.len()..].iter().zip(rest).map(square)).sum()
}
