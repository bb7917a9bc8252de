//! The degrees of freedom of each estimate's variance, by Satterthwaite's rule.
//!
//! An estimate with the gradient g has the variance y'y under the model, where y = R'g and R R' is
//! the bread A. Cluster c has the block H_c of the hat matrix, and the share s_c = y'H_c y of that
//! variance. Bell and McCaffrey (2002) take the sandwich for a multiple of chi-squared on
//!
//!   (sum s_c)^2 / (sum s_c^2 + sum over c != d of (t_c't_d)^2),   t_c = (I - H_c)^(-1/2) H_c y,
//!
//! degrees of freedom. So an exposure at two sites has about one, however many others there are.

use nalgebra::{DMatrix, DVector, DVectorView};

use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;

/// A cluster fits itself in a direction with this leverage, so its residuals show nothing there.
const SELF_FITTING: f64 = 0.999;
/// No interval is given where such directions hold more of the variance than this. Under it, a 95%
/// interval that left them out would still cover nine times in ten.
const MOST_UNSEEN: f64 = 0.3;
/// The pairs among so many of the leading clusters are summed. More would change the count by
/// under a twentieth.
const PAIRED: usize = 24;
/// The estimates in one task.
const BATCH: usize = 256;

/// The eigenvectors of the clusters' H_c.
#[derive(Debug, Clone)]
pub struct ClusterLeverages {
    /// A column for each, times the root of its eigenvalue.
    pub directions: DMatrix<f64>,
    /// Whose each column is, ascending.
    pub owners: Vec<u32>,
    /// What they leave of the sum of H_c, mostly from clusters too small to list.
    pub rest: DMatrix<f64>,
    /// The degrees of freedom of that part.
    pub rest_df: f64,
}

/// What gives each estimate its own degrees of freedom.
#[derive(Debug, Clone)]
pub struct Satterthwaite {
    /// R
    pub root: DMatrix<f64>,
    /// If there are clusters.
    pub clusters: Option<ClusterLeverages>,
    /// For each independent error in the variance components, of one standard deviation, the S for
    /// which it changes the estimate's variance by y'Sy.
    pub sensitivities: Vec<DMatrix<f64>>,
}

impl Satterthwaite {
    /// The degrees of freedom for each column of `gradients`, up to `most`. They are NaN where the
    /// estimate rests on one cluster.
    pub fn each(&self, gradients: &DMatrix<f64>, most: f64, runtime: Runtime) -> Result<Vec<f64>> {
        self.check(gradients)?;
        let (count, transposed) = (gradients.ncols(), self.root.transpose());
        let batches = runtime.map(count.div_ceil(BATCH), |batch| {
            let own = gradients.columns_range(batch * BATCH..count.min((batch + 1) * BATCH));
            Ok(self.of_white(&(&transposed * own), most))
        })?;
        Ok(batches.concat())
    }

    /// The degrees of freedom for Hotelling's test of several estimates at once. The denominator of
    /// its F gets the harmonic mean of theirs, once they are made uncorrelated.
    pub fn joint(&self, gradients: &DMatrix<f64>, most: f64) -> Result<f64> {
        self.check(gradients)?;
        let each = self.of_white(&self.root.tr_mul(gradients).qr().q(), most);
        let count = each.len() as f64;
        let df = count / each.iter().map(|df| df.recip()).sum::<f64>() + count - 1.0;
        Ok(if df > most { most } else { df })
    }

    fn check(&self, gradients: &DMatrix<f64>) -> Result<()> {
        let rank = self.root.ncols();
        let is_square = |matrix: &DMatrix<f64>| matrix.shape() == (rank, rank);
        ensure(
            gradients.nrows() == self.root.nrows()
                && self.sensitivities.iter().all(is_square)
                && self.clusters.as_ref().is_none_or(|clusters| {
                    clusters.directions.shape() == (rank, clusters.owners.len())
                        && is_square(&clusters.rest)
                }),
            "The degrees of freedom do not belong to the model.",
        )
    }

    fn of_white(&self, white: &DMatrix<f64>, most: f64) -> Vec<f64> {
        let forms = |matrix: &DMatrix<f64>| (matrix * white).component_mul(white).row_sum();
        let changes: Vec<_> = self.sensitivities.iter().map(forms).collect();
        let clusters = self.clusters.as_ref().map(|clusters| {
            let leverages = clusters.directions.map(|each| each * each).row_sum_tr();
            (clusters, leverages, clusters.directions.transpose() * white, forms(&clusters.rest))
        });
        let df = |(place, white): (usize, DVectorView<f64>)| {
            let variance = white.norm_squared();
            if variance == 0.0 || variance.is_nan() {
                return most;
            }
            let squares = changes.iter().map(|change| (change[place] / variance).powi(2));
            let mut df = 2.0 / (2.0 / most + squares.sum::<f64>());
            if let Some((clusters, leverages, along, rest)) = &clusters {
                match clusters.df(leverages, along.column(place), rest[place]) {
                    Some(own) => df = df.min(own),
                    None => return f64::NAN,
                }
            }
            df.max(1.0)
        };
        white.column_iter().enumerate().map(df).collect()
    }
}

impl ClusterLeverages {
    /// Bell and McCaffrey's ratio, from y's products with the directions and
    /// its form in the rest. Nothing if one cluster holds too much that its residuals cannot show.
    fn df(&self, leverages: &DVector<f64>, along: DVectorView<f64>, rest: f64) -> Option<f64> {
        let (mut shares, mut start) = (Vec::new(), 0);
        for run in self.owners.chunk_by(|a, b| a == b) {
            shares.push((along.rows(start, run.len()).norm_squared(), start..start + run.len()));
            start += run.len();
        }
        let is_unseen = |place: &usize| leverages[*place] >= SELF_FITTING;
        let unseen: f64 = (0..along.len()).filter(is_unseen).map(|k| along[k].powi(2)).sum();
        let total = along.norm_squared() + rest;
        if unseen > MOST_UNSEEN * total {
            return None;
        }
        shares.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut sum = shares.iter().map(|(share, _)| share * share).sum::<f64>();
        let mut images: Vec<DVector<f64>> = Vec::new();
        for (_, own) in shares.into_iter().take(PAIRED) {
            let mut image = DVector::zeros(self.directions.nrows());
            for k in own.filter(|k| !is_unseen(k)) {
                image.axpy(along[k] / (1.0 - leverages[k]).sqrt(), &self.directions.column(k), 1.0);
            }
            sum += 2.0 * images.iter().map(|other| other.dot(&image).powi(2)).sum::<f64>();
            images.push(image);
        }
        Some(total * total / (sum + rest * rest / self.rest_df))
    }
}
