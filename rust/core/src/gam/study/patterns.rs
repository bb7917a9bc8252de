//! Covariate patterns: rows with the same covariates share one row of the model matrix.

use std::collections::HashMap;

use crate::pooling::Pooling;

/// With more patterns than this, or than half of the rows, looking them up saves nothing.
const MOST_PATTERNS: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Patterns {
    /// Each row's.
    pub of_rows: Vec<u32>,
    /// For each pattern, one of the caller's rows that has it.
    pub examples: Vec<u32>,
    /// Whether each pool has only one, as a pool of mosquitoes from one trap does.
    pub fill_pools: bool,
}

impl Patterns {
    /// Those of some of the caller's `rows`, if they are few.
    pub fn find(inputs: &[&[f64]], rows: &[u32], pooling: &Pooling) -> Option<Self> {
        let most = MOST_PATTERNS.min(rows.len() / 2);
        let bits = |row: u32| inputs.iter().map(move |input| input[row as usize].to_bits());
        let mix = |hash: u64, bits: u64| {
            (hash ^ bits).rotate_left(29).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let (mut numbers, mut examples) = (HashMap::new(), Vec::new());
        let mut number = |&row: &u32| {
            let number = *numbers.entry(bits(row).fold(0, mix)).or_insert_with(|| {
                examples.push(row);
                examples.len() - 1
            });
            // Two patterns with one hash are too rare to provide for.
            (number < most && bits(row).eq(bits(examples[number]))).then_some(number as u32)
        };
        let of_rows: Vec<u32> = rows.iter().map(&mut number).collect::<Option<_>>()?;
        let has_one = |pool: usize| of_rows[pooling.places_of(pool)].is_sorted_by(|a, b| a == b);
        Some(Self { fill_pools: (0..pooling.n_pools()).all(has_one), of_rows, examples })
    }
}
