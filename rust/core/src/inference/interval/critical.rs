//! How many standard errors an interval spans.

use std::f64::consts::{PI, SQRT_2};

use statrs::function::beta::inv_beta_reg;
use statrs::function::erf::erfc_inv;

use super::Pointwise;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;

/// The value that |T| exceeds with the given probability, for Student's T.
fn student_quantile(outside: f64, df: f64) -> f64 {
    if !(outside > 0.0 && outside <= 1.0 && df > 0.0) {
        return f64::NAN;
    }
    if df > 300.0 {
        // The Cornish-Fisher expansion, where inverting the beta function loses digits.
        let z = SQRT_2 * erfc_inv(outside);
        let square = z * z;
        let third = (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0;
        let second = ((5.0 * square + 16.0) * square + 3.0) / 96.0;
        return z * (1.0 + ((square + 1.0) / 4.0 + (second + third / df) / df) / df);
    }
    let share = inv_beta_reg(df / 2.0, 0.5, outside);
    (df * (1.0 - share) / share).sqrt()
}

/// How many standard errors below and above each centre the pointwise limits, or the band, lie.
///
/// A band misses if it misses at the first point, or if the error crosses its edge between two
/// points. Hotelling's tube formula gives the chance of that from the angle between them, and
/// Bonferroni's bound does where they are far apart. All points get the same pointwise level.
pub fn critical_values(
    fits: &[Pointwise],
    confidence: f64,
    simultaneous: bool,
    runtime: Runtime,
) -> Result<Vec<[f64; 2]>> {
    ensure(confidence > 0.0 && confidence < 1.0, "confidence_level must be between 0 and 1.")?;
    let at_level = |outside: f64| {
        let pieces = runtime.map(fits.len().div_ceil(256), |piece| {
            Ok(fits[piece * 256..]
                .iter()
                .take(256)
                .map(|fit| student_quantile(outside, fit.df))
                .collect::<Vec<_>>())
        });
        pieces.map(|pieces| pieces.concat())
    };
    let mut outside = 1.0 - confidence;
    let mut values = at_level(outside)?;
    // The number of effectively separate points changes slowly with the level.
    for _ in 0..if simultaneous { 4 } else { 0 } {
        let defined = fits.iter().zip(&values).filter(|(_, value)| value.is_finite());
        let separate = defined.map(|(fit, value)| {
            let crossing =
                fit.angle / PI * (-0.5 * fit.df * (value * value / fit.df).ln_1p()).exp();
            // The angle is NaN at the first point, which then counts in full.
            (crossing / outside).min(1.0)
        });
        outside = (1.0 - confidence) / separate.sum::<f64>().max(1.0);
        values = at_level(outside)?;
    }
    // With skewed noise, an estimate that errs away from the long tail also has too small a
    // standard error. The first Cornish-Fisher term moves the limit on that tail's side.
    let limits = fits.iter().zip(values).map(|(fit, value)| {
        let shift = fit.skewness.clamp(-1.0, 1.0) * (2.0 * value.min(5.0).powi(2) + 1.0) / 6.0;
        [value + (-shift).max(0.0), value + shift.max(0.0)]
    });
    Ok(limits.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_quantiles_agree_with_scipy() {
        let cases = [
            (0.05, 1.0, 12.70620474),
            (0.0001, 1.3, 900.9162524),
            (0.5, 2.0, 0.8164965809),
            (0.05, 7.5, 2.333039627),
            (0.0001, 60.0, 4.168565018),
            (0.0001, 299.0, 3.943720832),
            (0.0001, 301.0, 3.943363578),
            (0.05, 10000000.0, 1.959964222),
        ];
        for (outside, df, expected) in cases {
            assert!((student_quantile(outside, df) / expected - 1.0).abs() < 1e-7);
        }
    }
}
