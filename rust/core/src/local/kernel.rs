//! Kernels, scaled so that K(0) = 1.

use std::str::FromStr;

use crate::error::{Error, parse};
use crate::numeric::elementary::exp;
use crate::numeric::simd::*;

/// The shape of the weights around a point.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kernel {
    /// 1 - u^2
    Epanechnikov,
    /// (1 - u^2)^2
    Quartic,
    /// (1 - u^2)^3
    Triweight,
    /// (1 - |u|^3)^3
    Tricube,
    /// 1 - |u|
    Triangular,
    /// exp(-u^2 / 2)
    Gaussian,
}

/// The most coefficients that a polynomial kernel has.
pub(crate) const MAX_COEFFICIENTS: usize = 10;

impl Kernel {
    /// Every kernel, with its name.
    pub const ALL: [(&str, Self); 6] = [
        ("epanechnikov", Self::Epanechnikov),
        ("quartic", Self::Quartic),
        ("triweight", Self::Triweight),
        ("tricube", Self::Tricube),
        ("triangular", Self::Triangular),
        ("gaussian", Self::Gaussian),
    ];

    /// K(distance / bandwidth). The factored forms stay accurate at the edge of the window.
    #[inline(always)]
    pub(crate) fn weight(self, distance: f64, bandwidth: f64) -> f64 {
        let inverse = 1.0 / bandwidth;
        let u = distance.abs() * inverse;
        let inside =
            if distance.abs() < bandwidth { (bandwidth - distance.abs()) * inverse } else { 0.0 };
        let u_inside = if u < 1.0 { u } else { 1.0 };
        match self {
            Self::Epanechnikov => inside * (1.0 + u_inside),
            Self::Quartic => (inside * (1.0 + u_inside)).powi(2),
            Self::Triweight => (inside * (1.0 + u_inside)).powi(3),
            Self::Tricube => (inside * (1.0 + u_inside + u_inside * u_inside)).powi(3),
            Self::Triangular => inside,
            Self::Gaussian => (-0.5 * u * u).exp(),
        }
    }

    /// [`Self::weight`] at eight distances.
    #[inline(always)]
    pub(crate) fn weights<S: Simd>(self, distances: f64x8<S>, bandwidth: f64) -> f64x8<S> {
        let (inverse, distances) = (1.0 / bandwidth, distances.abs());
        let u = distances * inverse;
        if self == Self::Gaussian {
            return exp(u.simd, u * u * -0.5);
        }
        let inside = (f64x8::splat(u.simd, bandwidth) - distances).max(0.0) * inverse;
        let u = u.min(1.0);
        let parabola = inside * (u + 1.0);
        if self == Self::Epanechnikov {
            return parabola;
        }
        let cubic = inside * (u + 1.0 + u * u);
        match self {
            Self::Quartic => parabola * parabola,
            Self::Triweight => parabola * parabola * parabola,
            Self::Tricube => cubic * cubic * cubic,
            _ => inside,
        }
    }

    /// The coefficients of the kernel as a polynomial in |u|. The Gaussian has none.
    pub(crate) fn coefficients(self) -> &'static [f64] {
        match self {
            Self::Epanechnikov => &[1.0, 0.0, -1.0],
            Self::Quartic => &[1.0, 0.0, -2.0, 0.0, 1.0],
            Self::Triweight => &[1.0, 0.0, -3.0, 0.0, 3.0, 0.0, -1.0],
            Self::Tricube => &[1.0, 0.0, 0.0, -3.0, 0.0, 0.0, 3.0, 0.0, 0.0, -1.0],
            Self::Triangular => &[1.0, -1.0],
            Self::Gaussian => &[],
        }
    }

    /// The coefficients in u on one side of the centre: `side` is 1 for u > 0 and -1 for u < 0.
    pub(crate) fn coefficients_on(self, side: f64) -> [f64; MAX_COEFFICIENTS] {
        let mut signed = [0.0; MAX_COEFFICIENTS];
        for (power, &coefficient) in self.coefficients().iter().enumerate() {
            signed[power] = if power % 2 == 1 { side * coefficient } else { coefficient };
        }
        signed
    }

    /// The series in t of K(distance / bandwidth + t), on the side of `distance`. It is built from
    /// factors, so it stays accurate at the edge of the window.
    pub(crate) fn series_at<const LENGTH: usize>(
        self,
        distance: f64,
        bandwidth: f64,
    ) -> [f64; LENGTH] {
        let (u, side, mut series) = (distance / bandwidth, distance.signum(), [0.0; LENGTH]);
        let edge = [(bandwidth - distance.abs()) / bandwidth, -side, 0.0];
        let (rest, repeats) = match self {
            Self::Epanechnikov => ([1.0 + u.abs(), side, 0.0], 1),
            Self::Quartic => ([1.0 + u.abs(), side, 0.0], 2),
            Self::Triweight => ([1.0 + u.abs(), side, 0.0], 3),
            Self::Tricube => ([1.0 + u.abs() + u * u, side + 2.0 * u, 1.0], 3),
            Self::Triangular => ([1.0, 0.0, 0.0], 1),
            Self::Gaussian => {
                // The recurrence for Hermite polynomials.
                let (mut previous, mut current) = (0.0, (-0.5 * u * u).exp());
                for (power, coefficient) in series.iter_mut().enumerate() {
                    *coefficient = current;
                    (previous, current) =
                        (current, -(u * current + previous) * (1.0 / (power + 1) as f64));
                }
                return series;
            }
        };
        series[0] = 1.0;
        for factor in [[edge, rest]; 3][..repeats].as_flattened() {
            for power in (0..self.coefficients().len()).rev() {
                series[power] =
                    (0..=power.min(2)).map(|step| factor[step] * series[power - step]).sum();
            }
        }
        series
    }

    /// Whether the two sides of the kernel are different polynomials in u.
    pub(crate) fn has_two_sides(self) -> bool {
        matches!(self, Self::Tricube | Self::Triangular)
    }

    /// The distance, in bandwidths, beyond which the weight is zero in floating point.
    pub(crate) fn support(self) -> f64 {
        if self == Self::Gaussian { 39.0 } else { 1.0 }
    }

    /// The same for weights that matter to an approximate fit.
    pub(crate) fn rough_support(self) -> f64 {
        self.support().min(9.0)
    }

    /// The half width, in bandwidths, of the window that holds nearly all of the weight.
    pub fn half_width(self) -> f64 {
        if self == Self::Gaussian { 2.5 } else { 1.0 }
    }

    /// K(0) when the kernel is scaled to integrate to one.
    pub(crate) fn density_at_zero(self) -> f64 {
        match self {
            Self::Epanechnikov => 0.75,
            Self::Quartic => 15.0 / 16.0,
            Self::Triweight => 35.0 / 32.0,
            Self::Tricube => 70.0 / 81.0,
            Self::Triangular => 1.0,
            Self::Gaussian => 1.0 / std::f64::consts::TAU.sqrt(),
        }
    }
}

/// The coefficients in v of the polynomial p(side (v - shift)), where `side` is 1 or -1.
#[inline(always)]
pub(crate) fn shifted_polynomial<S: Simd, const COUNT: usize>(
    coefficients: &[f64],
    side: f64x8<S>,
    shift: f64x8<S>,
) -> [f64x8<S>; COUNT] {
    let mut shifted = [side; COUNT];
    for (power, &coefficient) in coefficients[..COUNT].iter().enumerate() {
        shifted[power] =
            if power % 2 == 1 { side * coefficient } else { f64x8::splat(side.simd, coefficient) };
    }
    for lowest in 0..COUNT {
        for power in (lowest..COUNT - 1).rev() {
            shifted[power] -= shift * shifted[power + 1];
        }
    }
    shifted
}

/// Evaluates an expression with a constant bound to a polynomial kernel's number of coefficients.
macro_rules! with_coefficients {
    ($count:expr, $name:ident => $body:expr) => {
        $crate::local::kernel::with_coefficients!(@arms $count, $name, $body, 2 3 5 7)
    };
    (@arms $count:expr, $name:ident, $body:expr, $($n:literal)*) => {
        match $count {
            $($n => {
                const $name: usize = $n;
                $body
            })*
            _ => {
                const $name: usize = $crate::local::kernel::MAX_COEFFICIENTS;
                $body
            }
        }
    };
}
pub(crate) use with_coefficients;

impl FromStr for Kernel {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse("The kernel", name, &Self::ALL)
    }
}
