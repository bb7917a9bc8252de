//! The core on one thread, for 100,000 people in pairs. Run `cargo bench -p poolrs-benches`, and
//! add `--no-default-features` to see what the run-time choice of AVX2 buys.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion as Harness, Throughput};
use poolrs_core::{
    Criterion, Curve, Kernel, Method, ProductScaling, Runtime, Sample, Search, Settings, Study,
    cross_validate,
};

const PEOPLE: usize = 100_000;

/// A number in [0, 1) that looks random.
fn scatter(index: usize) -> f64 {
    ((index as f64).sin() * 43_758.545_3).rem_euclid(1.0)
}

fn main() {
    let x: Vec<f64> = (0..PEOPLE).map(|person| 4.0 * scatter(person) - 2.0).collect();
    let pools: Vec<i64> = (0..PEOPLE as i64).map(|person| person / 2).collect();
    let result = |(pool, pair): (usize, &[f64])| {
        (2.0 * pair[0]).sin().midpoint((2.0 * pair[1]).sin()) + scatter(PEOPLE + pool) - 0.5
    };
    let z: Vec<f64> = x.chunks(2).enumerate().map(result).collect();
    let study = Study { pools: &pools, z: &z, volumes: None, weights: None };
    let sample = Arc::new(Sample::new(&x, study, &[], Runtime::INLINE).unwrap());
    let bandwidths: Vec<f64> = (0..10).map(|step| 0.05 * 1.4f64.powi(step)).collect();

    let mut harness = Harness::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    let mut group = harness.benchmark_group("core");
    group.throughput(Throughput::Elements(PEOPLE as u64));
    group.bench_function("sort", |bench| {
        bench.iter(|| Sample::new(black_box(&x), black_box(study), &[], Runtime::INLINE).unwrap())
    });

    let settings = Settings { method: Method::Backfit, degree: 3, kernel: Kernel::Epanechnikov };
    let backfit = || Curve::new(&sample, settings, 0.5, None, Runtime::INLINE).unwrap();
    group.bench_function("backfit", |bench| bench.iter(backfit));
    let (curve, mut out) = (backfit(), vec![0.0; PEOPLE]);
    group.bench_function("predict", |bench| {
        bench.iter(|| curve.predict(&x, 0, &mut out, Runtime::INLINE).unwrap())
    });
    let (table, _) = curve.compile(1e-4, Runtime::INLINE).unwrap();
    group.bench_function("score", |bench| {
        bench.iter(|| table.score(&x, false, &mut out, Runtime::INLINE).unwrap())
    });

    group.throughput(Throughput::Elements((PEOPLE * bandwidths.len()) as u64));
    for (name, method, criterion, kernel) in [
        ("marginal", Method::Marginal, Criterion::Pseudo, Kernel::Epanechnikov),
        ("gaussian", Method::Marginal, Criterion::Pseudo, Kernel::Gaussian),
        ("average", Method::Average, Criterion::Pool, Kernel::Epanechnikov),
        (
            "product",
            Method::Product(ProductScaling::UnitFree),
            Criterion::Pool,
            Kernel::Epanechnikov,
        ),
    ] {
        let (settings, search) = (
            Settings { method, degree: 1, kernel },
            Search { criterion, trim: 0.025, choose_degree: false, near: None },
        );
        group.bench_function(format!("cross-validate/{name}"), |bench| {
            bench.iter(|| {
                cross_validate(&sample, settings, search, Some(&bandwidths), None, Runtime::INLINE)
                    .unwrap()
            });
        });
    }
    group.finish();
    harness.final_summary();
}
