//! Vector arithmetic, with the instruction set chosen at run time.
//!
//! Nothing here fuses a multiplication with an addition, and the vectors have fixed lengths, so
//! every instruction set gives the same bits. AVX2 saves about a third of the instructions of a
//! sweep. Those are its limit, rather than arithmetic or memory: most move sums into lanes.
//!
//! A function that takes a `simd` token, and any closure in it that touches a vector, must be
//! `#[inline(always)]`, or do its work inside `apart!`. Otherwise it is compiled without the
//! instructions, and is many times slower.

pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{f64x4, f64x8, i64x8};

/// The instruction sets that get code of their own. Each further one would lengthen every build.
#[cfg(target_arch = "x86_64")]
pub(crate) enum Instructions {
    Avx2(fearless_simd::Avx2),
    Sse2(fearless_simd::Sse2),
}

#[cfg(test)]
thread_local! {
    /// Lets a test run the code for processors without AVX2.
    pub(crate) static IS_PLAIN: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(target_arch = "x86_64")]
impl Instructions {
    #[inline(always)]
    pub fn widest() -> Option<fearless_simd::Avx512> {
        fearless_simd::Level::new().as_avx512().filter(|_| matches!(Self::best(), Self::Avx2(_)))
    }

    #[inline(always)]
    pub fn best() -> Self {
        use fearless_simd::Level;

        let may_choose = cfg!(feature = "dispatch");
        #[cfg(test)]
        let may_choose = may_choose && !IS_PLAIN.get();
        match Level::new().as_avx2() {
            Some(avx2) if may_choose => Self::Avx2(avx2),
            _ => Self::Sse2(Level::baseline().as_sse2().expect("x86-64 includes SSE2")),
        }
    }
}

/// Evaluates an expression with a name bound to the token of the best instruction set.
#[cfg(target_arch = "x86_64")]
macro_rules! with_simd {
    ($simd:ident => $body:expr) => {
        match $crate::numeric::simd::Instructions::best() {
            $crate::numeric::simd::Instructions::Avx2($simd) => {
                $crate::numeric::simd::apart!($simd => $body)
            }
            $crate::numeric::simd::Instructions::Sse2($simd) => {
                $crate::numeric::simd::apart!($simd => $body)
            }
        }
    };
}
#[cfg(not(target_arch = "x86_64"))]
macro_rules! with_simd {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub(crate) use with_simd;

/// The same, with AVX-512 too. It is for short loops over [`Lanes`], which then fill one register.
#[cfg(target_arch = "x86_64")]
macro_rules! with_wide_simd {
    ($simd:ident => $body:expr) => {
        match $crate::numeric::simd::Instructions::widest() {
            Some($simd) => $crate::numeric::simd::apart!($simd => $body),
            None => $crate::numeric::simd::with_simd!($simd => $body),
        }
    };
}
#[cfg(not(target_arch = "x86_64"))]
pub(crate) use with_simd as with_wide_simd;
#[cfg(target_arch = "x86_64")]
pub(crate) use with_wide_simd;

/// Gives an expression the token's instructions, in a function that is not inlined.
macro_rules! apart {
    ($simd:ident => $body:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use apart;

/// The four values from `first` on, with `filler` past the end.
#[inline(always)]
pub(crate) fn load_four<S: Simd>(simd: S, values: &[f64], first: usize, filler: f64) -> f64x4<S> {
    let at = |lane: usize| values.get(first + lane).copied().unwrap_or(filler);
    match values.get(first..first + 4) {
        Some(four) => f64x4::from_slice(simd, four),
        None => f64x4::load_array(simd, [at(0), at(1), at(2), at(3)]),
    }
}

/// The problems that are moved side by side, in two vectors of AVX2 or one of AVX-512.
pub(crate) const LANES: usize = 8;
/// A number for each of them.
pub(crate) type Lanes = [f64; LANES];

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, lanes: &Lanes) -> f64x8<S> {
    f64x8::load_array_ref(simd, lanes)
}

/// The values from `first` on, with `filler` past the end.
#[inline(always)]
pub(crate) fn load_from<S: Simd>(simd: S, values: &[f64], first: usize, filler: f64) -> f64x8<S> {
    match values[first..].first_chunk() {
        Some(lanes) => load(simd, lanes),
        None => load(simd, &each_lane(|at| values.get(first + at).copied().unwrap_or(filler))),
    }
}

/// A list of lanes that each fill a cache line. One that straddles two is slower to load and store.
/// Unlike a list of `local::Lanes`, it can also be read as one slice of numbers.
#[derive(Default)]
pub(crate) struct Aligned {
    values: Vec<f64>,
    start: usize,
}

impl Aligned {
    pub fn zeros(count: usize) -> Self {
        let mut values = vec![0.0; (count + 1) * LANES];
        let start = values.as_ptr().align_offset(size_of::<Lanes>()).min(LANES);
        values.truncate(start + count * LANES);
        Self { values, start }
    }
}

impl std::ops::Deref for Aligned {
    type Target = [Lanes];

    #[inline(always)]
    fn deref(&self) -> &[Lanes] {
        self.values[self.start..].as_chunks().0
    }
}

impl std::ops::DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lanes] {
        self.values[self.start..].as_chunks_mut().0
    }
}

/// Writes some numbers down one lane of a table.
pub(crate) fn set_lane(table: &mut [Lanes], lane: usize, values: &[f64]) {
    table.iter_mut().zip(values).for_each(|(lanes, value)| lanes[lane] = *value);
}

/// A number for each of any count of lanes. Unlike `array::from_fn`, it is always inlined.
#[inline(always)]
pub(crate) fn each_lane<const COUNT: usize>(value: impl Fn(usize) -> f64) -> [f64; COUNT] {
    let mut lanes = [0.0; COUNT];
    for lane in 0..COUNT {
        lanes[lane] = value(lane);
    }
    lanes
}

/// Adds a vector to four numbers in memory.
#[inline(always)]
pub(crate) fn add_four<S: Simd>(total: &mut [f64; 4], summand: f64x4<S>) {
    (f64x4::load_array(summand.simd, *total) + summand).store_array(total);
}

/// Exchanges the rows and columns of a square.
#[inline(always)]
pub(crate) fn transpose<S: Simd>([a, b, c, d]: [f64x4<S>; 4]) -> [f64x4<S>; 4] {
    let simd = a.simd;
    let (ab_even, ab_odd) = (
        f64x4::load_array(simd, [a[0], b[0], a[2], b[2]]).split(),
        f64x4::load_array(simd, [a[1], b[1], a[3], b[3]]).split(),
    );
    let (cd_even, cd_odd) = (
        f64x4::load_array(simd, [c[0], d[0], c[2], d[2]]).split(),
        f64x4::load_array(simd, [c[1], d[1], c[3], d[3]]).split(),
    );
    [
        ab_even.0.combine(cd_even.0),
        ab_odd.0.combine(cd_odd.0),
        ab_even.1.combine(cd_even.1),
        ab_odd.1.combine(cd_odd.1),
    ]
}
