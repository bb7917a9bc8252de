//! A Bayesian estimate of the curve at the nodes, which bandwidths are ranked against.
//!
//! Cross-validation scores are noisy, and the bandwidth that minimises them more so. A posterior
//! mean is steadier, and the candidate nearest to it has the least expected squared error. The
//! prior is a straight line plus one of several Gaussian processes of unknown amplitude.

use nalgebra::{DMatrix, DVector};

use crate::error::Result;
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Texture {
    /// The Matérn 3/2 covariance, whose mean is much like a cubic spline.
    Rough,
    /// The squared exponential covariance, which is nearly a polynomial when its scale is long.
    Smooth,
}

/// A texture, its length scale as a share of the bulk of x, and whether x is first stretched where
/// the data crowd. The list was tuned on the `TUNING` models of `benches/cases.py`.
const PRIORS: [(Texture, f64, bool); 12] = [
    (Texture::Rough, 2.0, false),
    (Texture::Rough, 2.0, true),
    (Texture::Rough, 0.25, false),
    (Texture::Rough, 0.25, true),
    (Texture::Smooth, 0.1, false),
    (Texture::Smooth, 0.2, false),
    (Texture::Smooth, 0.2, true),
    (Texture::Smooth, 0.4, false),
    (Texture::Smooth, 0.4, true),
    (Texture::Smooth, 1.0, false),
    (Texture::Smooth, 1.0, true),
    (Texture::Smooth, 3.0, false),
];
/// Log prior weights, beside that of one amplitude of a smooth process.
const LOG_WEIGHT_ROUGH: f64 = 0.7;
const LOG_WEIGHT_LINE: f64 = 4.5;
/// The ratios of signal to noise run from exp(-2) in steps of 0.7 in the logarithm.
const AMPLITUDES: usize = 48;

/// The weighted regression of the results Z on the columns of a matrix X.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NormalEquations<'a> {
    /// X'WX
    pub gram: &'a DMatrix<f64>,
    /// X'WZ
    pub results: &'a DVector<f64>,
    /// Z'WZ
    pub squares: f64,
}

/// The least squares problem with the straight line projected out.
struct Detrended {
    gram: DMatrix<f64>,
    results: DVector<f64>,
    squares: f64,
    /// A bound on the rounding error in a quadratic form of `gram`.
    rounding: f64,
    /// The constant and the line, orthonormal under the original Gram matrix.
    trends: Vec<DVector<f64>>,
}

/// The unknowns of `equations` are the curve's values at `nodes`. `people` are the sorted
/// covariates, `pools` is the effective number of independent pools, and `zoom` the factor by which
/// the nodes are closer than usual.
pub(crate) fn posterior_mean(
    equations: NormalEquations,
    nodes: &[f64],
    people: &[f64],
    pools: f64,
    zoom: f64,
    runtime: Runtime,
) -> Result<DVector<f64>> {
    let data = Detrended::new(equations, nodes, people[people.len() / 2]);
    let freedom = (pools - data.trends.len() as f64).max(1.0);
    let (plain, stretched) = (positions(nodes, people, false), positions(nodes, people, true));

    let mut components = runtime.map(PRIORS.len(), |index| {
        let (texture, mut scale, stretch) = PRIORS[index];
        if zoom > 1.0 && texture == Texture::Smooth {
            scale /= zoom;
        } else if zoom > 1.0 && scale < 1.0 {
            // Rough processes of any scale are alike at short range, and dear on many nodes.
            return Ok((f64::NEG_INFINITY, DVector::zeros(nodes.len())));
        }
        let factor = covariance_factor(if stretch { &stretched } else { &plain }, texture, scale);
        let (evidence, mean) = data.posterior(&factor, freedom);
        Ok((evidence + if texture == Texture::Rough { LOG_WEIGHT_ROUGH } else { 0.0 }, mean))
    })?;
    components
        .push((LOG_WEIGHT_LINE - 0.5 * freedom * data.squares.ln(), DVector::zeros(nodes.len())));

    let mut mean = mix(components).1;
    let unexplained = equations.results - equations.gram * &mean;
    data.trends.iter().for_each(|trend| mean.axpy(trend.dot(&unexplained), trend, 1.0));
    Ok(mean)
}

impl Detrended {
    fn new(equations: NormalEquations, nodes: &[f64], centre: f64) -> Self {
        let mut data = Self {
            gram: equations.gram.clone(),
            results: equations.results.clone(),
            squares: equations.squares,
            rounding: 1e-14 * equations.gram.sum(),
            trends: Vec::new(),
        };
        for power in 0..2 {
            let mut trend = DVector::from_iterator(
                nodes.len(),
                nodes.iter().map(|node| (node - centre).powi(power)),
            );
            let image = equations.gram * &trend;
            let before = trend.dot(&image);
            data.trends.iter().for_each(|earlier| trend.axpy(-earlier.dot(&image), earlier, 1.0));
            let image = equations.gram * &trend;
            let length = trend.dot(&image).sqrt();
            if length * length > 1e-12 * before {
                let (trend, image) = (trend / length, image / length);
                let explained = trend.dot(equations.results);
                data.gram.ger(-1.0, &image, &image, 1.0);
                data.results.axpy(-explained, &image, 1.0);
                data.squares -= explained * explained;
                data.trends.push(trend);
            }
        }
        data.squares = data.squares.max(1e-13 * equations.squares).max(f64::MIN_POSITIVE);
        data
    }

    /// The log evidence and posterior mean for the covariance F F', averaged over its amplitude,
    /// with the noise variance integrated out.
    fn posterior(&self, factor: &DMatrix<f64>, freedom: f64) -> (f64, DVector<f64>) {
        let nothing = || (f64::NEG_INFINITY, DVector::zeros(factor.nrows()));
        let mut information = factor.transpose() * (&self.gram * factor);
        let total = information.trace();
        if !(total.is_finite() && total > 100.0 * self.rounding) {
            return nothing();
        }
        // Directions that the data do not see must not seem free to a very large amplitude.
        information = (&information + information.transpose()) / (2.0 * total);
        (0..information.nrows()).for_each(|k| information[(k, k)] += self.rounding / total);
        let Some(eigen) =
            information.clone().try_symmetric_eigen(f64::EPSILON, 100 * factor.nrows())
        else {
            return nothing();
        };
        let rotated = eigen.eigenvectors.transpose() * (information * &eigen.eigenvectors);
        let projections = eigen.eigenvectors.tr_mul(&factor.tr_mul(&self.results));
        let by_amplitude = (0..AMPLITUDES).map(|step| {
            let amplitude = (0.7 * step as f64 - 2.0).exp();
            let inflations = rotated.map_diagonal(|value| 1.0 + amplitude * value.abs());
            let coefficients = projections.component_div(&inflations) * (amplitude / total);
            // The penalised sum of squares is evaluated in full. Its shortcut at the optimum would
            // turn an error in the eigenvectors into evidence for a wrong curve.
            let penalised = (&rotated * &coefficients + &coefficients / amplitude) * total;
            let residual =
                self.squares + coefficients.dot(&penalised) - 2.0 * coefficients.dot(&projections);
            let residual = residual.max(1e-12 * self.squares);
            let volume: f64 = inflations
                .as_slice()
                .chunks(16)
                .map(|some| some.iter().product::<f64>().ln())
                .sum();
            (-0.5 * (volume + freedom * residual.ln()), coefficients)
        });
        let (evidence, coefficients) = mix(by_amplitude.collect());
        (evidence, factor * (eigen.eigenvectors * coefficients))
    }
}

/// The total log evidence of some models, and the weighted mean of their vectors.
fn mix(models: Vec<(f64, DVector<f64>)>) -> (f64, DVector<f64>) {
    let best = models.iter().map(|model| model.0).fold(f64::NEG_INFINITY, f64::max);
    let (mut total, mut mean) = (0.0, DVector::zeros(models[0].1.len()));
    for (evidence, vector) in &models {
        let weight = (evidence - best).exp();
        if weight > 0.0 {
            total += weight;
            mean.axpy(weight, vector, 1.0);
        }
    }
    (best + total.ln(), mean / total)
}

/// The nodes on a scale where the central 95% of people span one. Stretching integrates a power of
/// the density of x, which suits curves that bend most where most people are.
fn positions(nodes: &[f64], people: &[f64], stretch: bool) -> Vec<f64> {
    const PROBES: usize = 64;
    let quantile = |share: f64| people[(share * (people.len() - 1) as f64) as usize];
    let span = bulk_span(people);
    let width = 0.35 * (quantile(0.75) - quantile(0.25)).max(0.02 * span);
    let rate = |x: f64| {
        let bumps = (0..PROBES).map(|probe| {
            (-0.5 * ((x - quantile((probe as f64 + 0.5) / PROBES as f64)) / width).powi(2)).exp()
        });
        if stretch { (bumps.sum::<f64>() / PROBES as f64 + 1e-3).powf(0.7) } else { 1.0 }
    };
    let (mut positions, mut bulk) = (vec![0.0], 0.0);
    for pair in nodes.windows(2) {
        let rate = rate(pair[0].midpoint(pair[1]));
        positions.push(positions[positions.len() - 1] + rate * (pair[1] - pair[0]));
        bulk += rate * (pair[1].min(quantile(0.975)) - pair[0].max(quantile(0.025))).max(0.0);
    }
    let unit = if bulk > 0.0 { bulk } else { positions[positions.len() - 1] };
    positions.iter().map(|position| position / unit).collect()
}

/// F with F F' the prior covariance. Smooth processes need few columns.
fn covariance_factor(positions: &[f64], texture: Texture, scale: f64) -> DMatrix<f64> {
    pivoted_cholesky(positions.len(), 1e-13, |a, b| {
        let distance = (positions[a] - positions[b]).abs() / scale;
        match texture {
            Texture::Rough => (1.0 + 3f64.sqrt() * distance) * (-(3f64.sqrt()) * distance).exp(),
            Texture::Smooth => (-0.5 * distance * distance).max(-200.0).exp(),
        }
    })
}
