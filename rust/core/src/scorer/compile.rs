//! Building a table, and measuring its error against the exact curve.

use super::{BRANCHES, Cell, MAX_CELLS, MAX_DEPTH, Table};
use crate::curve::Curve;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;

/// Each cell is checked at the ends of so many equal parts.
const PARTS: usize = 8;
/// Allows for the error's peak falling between two checked points.
const BETWEEN_CHECKS: f64 = 1.25;

/// The exact curve at sorted points.
struct Exact {
    x: Vec<f64>,
    values: Vec<f64>,
}

impl Curve {
    /// A table within `tolerance` times the curve's range, and its largest error.
    pub fn compile(&self, tolerance: f64, runtime: Runtime) -> Result<(Table, f64)> {
        ensure((1e-9..1.0).contains(&tolerance), "tolerance must be at least 1e-9 and below 1.")?;
        let (low, high) = self.sample.range();
        ensure(low < high, "x is constant.")?;
        let landmarks = self.exact(self.landmarks(), runtime)?;
        // Spikes too narrow for a grid to meet are left out of the range, which only tightens it.
        let grid = self.exact(
            (0..=1024)
                .map(|step| (low + (high - low) * f64::from(step) / 1024.0).min(high))
                .collect(),
            runtime,
        )?;
        let (least, greatest) =
            extremes(&grid.values).or(extremes(&landmarks.values)).unwrap_or((0.0, 0.0));
        let rounding =
            1e-11 * self.sample.units.z.unit + 8.0 * f64::EPSILON * least.abs().max(greatest.abs());
        let allowed = (0.5 * tolerance * (greatest - least)).max(rounding);

        // Look-ups are quickest in top cells, so there are enough that few are cut again.
        let mut top = 1 << 10;
        while top < 1 << 14 {
            let starts: Vec<f64> = (0..top).map(|cell| cell as f64).collect();
            let lines = self.fit_lines(top, &starts, 1.0, &landmarks, runtime)?;
            if 100 * lines.iter().filter(|(_, error)| *error > allowed).count() <= top {
                break;
            }
            top *= 2;
        }

        let finest = 64.0 * f64::EPSILON * low.abs().max(high.abs()) * top as f64 / (high - low);
        let (mut cells, mut worst): (Vec<Cell>, f64) = (Vec::new(), 0.0);
        let (mut starts, mut width): (Vec<f64>, f64) =
            ((0..top).map(|cell| cell as f64).collect(), 1.0);
        for depth in 0..=MAX_DEPTH {
            let first_child = cells.len() + starts.len();
            let mut children = Vec::new();
            for (&start, (line, error)) in
                starts.iter().zip(self.fit_lines(top, &starts, width, &landmarks, runtime)?)
            {
                if error > allowed && depth < MAX_DEPTH && width > finest {
                    cells.push([f64::NAN, (first_child + children.len()) as f64]);
                    children.extend(
                        (0..BRANCHES).map(|child| start + width * child as f64 / BRANCHES as f64),
                    );
                    ensure(
                        first_child + children.len() <= MAX_CELLS,
                        "The curve is too rough for a table at this tolerance. Use a larger tolerance or bandwidth, or predict.",
                    )?;
                } else if error <= 1.5 * allowed {
                    cells.push(line);
                    worst = worst.max(error);
                } else {
                    // A jump, or the edge of an undefined stretch, pinned down as far as floating
                    // point allows.
                    cells.push([f64::NAN, 0.0]);
                }
            }
            (starts, width) = (children, width / BRANCHES as f64);
        }
        Ok((Table::new((low, high), top, cells)?, BETWEEN_CHECKS * worst + rounding))
    }

    fn exact(&self, x: Vec<f64>, runtime: Runtime) -> Result<Exact> {
        let mut values = vec![0.0; x.len()];
        self.predict(&x, 0, &mut values, runtime)?;
        Ok(Exact { x, values })
    }

    /// The places where the curve can have a kink or become undefined, and those halfway between.
    fn landmarks(&self) -> Vec<f64> {
        let (values, unit) = (&self.sample.values, self.sample.units.x);
        let range = values[0]..=values[values.len() - 1];
        let shifted = [-self.bandwidth, 0.0, self.bandwidth]
            .into_iter()
            .flat_map(|shift| values.iter().map(move |x| x + shift));
        // A widened window's edges move at their own pace, so those stretches get a grid.
        let widened = self.widened().into_iter().flat_map(|(from, to)| {
            (0..=32).map(move |step| (from + (to - from) * f64::from(step) / 32.0) / unit)
        });
        let mut places: Vec<f64> =
            shifted.chain(widened).filter(|place| range.contains(place)).collect();
        // The stable sort merges the sorted runs.
        places.sort_by(f64::total_cmp);
        places.dedup();
        let halves = places.windows(2).flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])]);
        halves.chain(places.last().copied()).map(|place| place * unit).collect()
    }

    /// The line across each cell, with its largest error. The error is infinite if the curve is
    /// defined in only part of the cell. Cells are given in units of a top cell.
    fn fit_lines(
        &self,
        top: usize,
        starts: &[f64],
        width: f64,
        landmarks: &Exact,
        runtime: Runtime,
    ) -> Result<Vec<(Cell, f64)>> {
        const CELLS_AT_ONCE: usize = 1 << 15;
        let (low, high) = self.sample.range();
        let scale = top as f64 / (high - low);
        let mut lines = Vec::with_capacity(starts.len());
        for starts in starts.chunks(CELLS_AT_ONCE) {
            let places = starts.iter().flat_map(|start| {
                (0..=PARTS).map(move |part| start + width * part as f64 / PARTS as f64)
            });
            let exact =
                self.exact(places.map(|place| (low + place / scale).min(high)).collect(), runtime)?;
            let cells =
                starts.iter().zip(exact.x.chunks(PARTS + 1)).zip(exact.values.chunks(PARTS + 1));
            lines.extend(cells.map(|((start, x), values)| {
                let line = [values[0], values[PARTS] - values[0]];
                let within = landmarks.x.partition_point(|&at| at < x[0])
                    ..landmarks.x.partition_point(|&at| at <= x[PARTS]);
                let checks = x
                    .iter()
                    .zip(values)
                    .chain(landmarks.x[within.clone()].iter().zip(&landmarks.values[within]));
                let errors = checks.map(|(x, exact)| {
                    let found = line[0] + line[1] * (((x - low) * scale - start) / width);
                    match (exact.is_nan(), found.is_nan()) {
                        (false, false) => (found - exact).abs(),
                        (true, true) => 0.0,
                        _ => f64::INFINITY,
                    }
                });
                let error = errors.fold(0.0, f64::max);
                (if line[1].is_nan() { [f64::NAN, 0.0] } else { line }, error)
            }));
        }
        Ok(lines)
    }
}

fn extremes(values: &[f64]) -> Option<(f64, f64)> {
    let defined = values.iter().filter(|value| value.is_finite()).map(|&value| (value, value));
    defined.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).filter(|(least, greatest)| least < greatest)
}
