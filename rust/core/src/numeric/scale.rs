//! The size of a column of numbers.

/// Whether all values lie between -1e300 and 1e300, so that their differences are finite.
pub(crate) fn is_moderate(values: &[f64]) -> bool {
    values.iter().all(|value| value.abs() <= 1e300)
}

/// A median, and a power of two near the typical distance from it. Outliers move neither.
pub(crate) fn centre_and_unit(values: &[f64]) -> (f64, f64) {
    let median =
        |items: &mut [f64]| *items.select_nth_unstable_by(items.len() / 2, f64::total_cmp).1;
    let mut probes: Vec<f64> = values.iter().step_by(values.len() / 512 + 1).copied().collect();
    let centre = median(&mut probes);
    let largest = values
        .iter()
        .map(|value| (value - centre).abs().to_bits())
        .max()
        .map_or(0.0, f64::from_bits);
    probes.iter_mut().for_each(|value| *value = (*value - centre).abs());
    probes.retain(|&distance| distance > 0.0);
    let typical = if probes.is_empty() { largest } else { median(&mut probes) };
    // The floor keeps the squares of scaled values finite.
    let unit = typical.max(1e-100 * largest).max(1e-100 * centre.abs()).max(1e-300);
    let exponent_bits = f64::INFINITY.to_bits();
    (centre, if largest == 0.0 { 1.0 } else { f64::from_bits(unit.to_bits() & exponent_bits) })
}
