//! The solvers' time and memory, each against a reference from the same run.
//! `cargo bench --bench solver -- NAME` runs the parts whose names contain NAME.

#[path = "../tests/support/draw.rs"]
#[allow(dead_code)]
mod draw;
#[path = "../tests/support/faults.rs"]
#[allow(dead_code)]
mod faults;
mod support;
#[path = "../tests/support/sweep.rs"]
mod sweep;

use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Matrix, Measurement, Options, Precision};
use draw::{Random, blind, db, exactly, median};
use faults::Fault;
use rayon::prelude::*;
use std::hint::black_box;
use support::{report, seconds};
use sweep::{Structure, Tally};

const PAPER: (usize, usize) = (5734, 8192);

fn main() {
    support::run(&[
        ("iteration", iteration),
        ("scaling", scaling),
        ("sparse", sparse),
        ("batch", batch),
        ("jobs", jobs),
        ("models", models),
        ("calibration", calibration),
    ]);
}

fn measure(h: &Matrix, lambda: f64, sigma2: f64, seed: u64) -> (DVector<f64>, DVector<f64>) {
    let mut random = Random::new(seed);
    let x = random.signal(h.cols(), lambda);
    (random.noisy(h.multiply(&x).unwrap(), sigma2), x)
}

/// The median seconds of an iteration.
fn iteration_time(h: &Matrix, y: &DVector<f64>, algorithm: Algorithm) -> f64 {
    let history = bgmp::recover(h, y, &exactly(16, blind(algorithm))).unwrap().history;
    median(history.windows(2).map(|pair| (pair[1].elapsed_ms - pair[0].elapsed_ms) / 1e3))
}

/// The peak resident bytes while `work` runs, on Linux.
fn peak<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    let result = work();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    (result, 1024.0 * kilobytes.unwrap_or(f64::NAN))
}

/// In huge pages, as the solver's arrays are, so that the references have no handicap.
fn floats(len: usize) -> memmap2::MmapMut {
    let mut map = memmap2::MmapMut::map_anon(4 * len).unwrap();
    #[cfg(target_os = "linux")]
    map.advise(memmap2::Advice::HugePage).unwrap();
    bytemuck::cast_slice_mut::<_, f32>(&mut map).fill(1.0);
    map
}

fn one_read(len: usize) -> f64 {
    let (h, simd) = (floats(len), pulp::Arch::new());
    let sum = |chunk: &[f32]| {
        let add =
            |sums: [f32; 64], values: &[f32; 64]| std::array::from_fn(|i| sums[i] + values[i]);
        simd.dispatch(|| chunk.as_chunks().0.iter().fold([0.0; 64], add)).iter().sum::<f32>()
    };
    median((0..15).map(|_| {
        seconds(|| black_box(bytemuck::cast_slice(&h).par_chunks(1 << 16).map(sum).sum::<f32>()))
    }))
}

/// Reads H and updates three arrays of its size in place.
fn plain_loop(len: usize) -> f64 {
    let (mut maps, simd) = ([(); 4].map(|()| floats(len)), pulp::Arch::new());
    let mut pass = || {
        let [h, u, v, p] = maps
            .each_mut()
            .map(|map| bytemuck::cast_slice_mut::<_, f32>(map).par_chunks_mut(1 << 16));
        (h, u, v, p).into_par_iter().for_each(|(h, u, v, p)| {
            simd.dispatch(|| {
                for (((h, u), v), p) in h.iter().zip(u).zip(v).zip(p) {
                    (*u, *v, *p) = (*u + h, *v + h, *p + h);
                }
            })
        });
    };
    median((0..15).map(|_| seconds(&mut pass)))
}

fn iteration() {
    let h = Matrix::seeded(1, PAPER, Precision::F32).unwrap();
    let (y, len) = (measure(&h, 0.4, 1e-4, 1).0, PAPER.0 * PAPER.1);
    let references = [
        (Algorithm::BgmpAmp, "one read of H", one_read as fn(usize) -> f64),
        (Algorithm::Bgmp, "a plain loop", plain_loop),
        (Algorithm::BgmpLayered, "a plain loop", plain_loop),
    ];
    for (algorithm, name, reference) in references {
        let rounds = [(); 5].map(|()| (peak(|| iteration_time(&h, &y, algorithm)), reference(len)));
        let (own, other) =
            (median(rounds.map(|round| round.0.0)), median(rounds.map(|round| round.1)));
        report(&format!("{algorithm} iteration / {name}"), 1e3 * own, 1e3 * other, "ms");
        report(
            &format!("{algorithm} peak memory / H"),
            rounds[0].0.1 / 1e6,
            h.bytes() as f64 / 1e6,
            "MB",
        );
    }
}

fn scaling() {
    for (algorithm, small) in [(Algorithm::BgmpAmp, PAPER), (Algorithm::Bgmp, (3626, 5181))] {
        let [small, large] = [1.0, 10f64.sqrt()].map(|side| {
            peak(|| {
                let shape = [small.0, small.1].map(|len| (len as f64 * side) as usize);
                let h = Matrix::seeded(1, shape.into(), Precision::F32).unwrap();
                iteration_time(&h, &measure(&h, 0.4, 1e-4, 1).0, algorithm)
            })
        });
        report(
            &format!("{algorithm} iteration, ten times the entries"),
            1e3 * large.0,
            1e3 * small.0,
            "ms",
        );
        report(
            &format!("{algorithm} memory, ten times the entries"),
            large.1 / 1e6,
            small.1 / 1e6,
            "MB",
        );
    }
}

fn sparse() {
    let [small, large] = [100_000, 1_000_000].map(|cols| {
        peak(|| {
            let mut random = Random::new(1);
            let entry =
                |i| ((random.uniform() * (cols / 2) as f64) as usize, i / 10, random.normal());
            let h = Matrix::from_triplets(
                (cols / 2, cols),
                &Vec::from_iter((0..10 * cols).map(entry)),
                Precision::F64,
            )
            .unwrap();
            let (y, x) = measure(&h, 0.1, 1e-3, 2);
            let found = bgmp::recover(&h, &y, &blind(Algorithm::Auto)).unwrap();
            let error = db((found.x_hat - &x).norm_squared() / x.norm_squared());
            println!(
                "K = {cols}: {error:.1} dB by {} in {} iterations",
                found.algorithm,
                found.history.len()
            );
            iteration_time(&h, &y, found.algorithm)
        })
    });
    report("sparse iteration, ten times the size", 1e3 * large.0, 1e3 * small.0, "ms");
    report("sparse peak memory, ten times the size", large.1 / 1e6, small.1 / 1e6, "MB");
}

fn batch() {
    let (h, options) =
        (Matrix::seeded(1, (2048, 4096), Precision::F32).unwrap(), blind(Algorithm::Auto));
    let batch: Vec<Measurement> =
        (0..64).map(|seed| measure(&h, 0.2, 1e-4, seed).0.into()).collect();
    let solve = |size| {
        seconds(|| {
            batch
                .chunks(size)
                .for_each(|some| drop(bgmp::recover_batch(&h, some, &options, &mut ()).unwrap()))
        })
    };
    let rounds = [(); 3].map(|()| (solve(64), solve(1)));
    report(
        "64 vectors as a batch / one by one",
        median(rounds.map(|round| round.0)),
        median(rounds.map(|round| round.1)),
        "s",
    );
}

/// Whole solves of clear problems, where `auto` should add little to its first algorithm.
fn jobs() {
    for (shape, precision, lambda, draws) in
        [((128, 256), Precision::F64, 0.1, 400), (PAPER, Precision::F32, 0.4, 9)]
    {
        let h = Matrix::seeded(1, shape, precision).unwrap();
        let ys: Vec<_> = (0..draws).map(|seed| measure(&h, lambda, 1e-4, seed).0).collect();
        let time = |algorithm| {
            median(ys.iter().map(|y| 1e3 * seconds(|| bgmp::recover(&h, y, &blind(algorithm)))))
        };
        report(
            &format!("{shape:?} by auto / by bgmp-amp"),
            time(Algorithm::Auto),
            time(Algorithm::BgmpAmp),
            "ms",
        );
    }
}

/// Each model at the paper's size, told its fields.
fn models() {
    let h = Matrix::seeded(1, PAPER, Precision::F32).unwrap();
    let random = &mut Random::new(1);
    let solve = |h: &Matrix, y: &DVector<f64>, options: &Options| {
        let time = median((0..3).map(|_| seconds(|| bgmp::recover(h, y, options))));
        (time, bgmp::recover(h, y, options).unwrap())
    };
    let plain = solve(&h, &measure(&h, 0.4, 1e-4, 1).0, &Options::default()).0;
    for fault in Fault::MODELS {
        // Counts need an H of one sign, and signs a far sparser x.
        let masks = (fault == Fault::Counts).then(|| {
            let masks =
                DMatrix::from_fn(PAPER.0, PAPER.1, |_, _| f64::from(random.uniform() < 0.5));
            Matrix::from_dense(&masks, Precision::F32).unwrap()
        });
        let h = masks.as_ref().unwrap_or(&h);
        let x = random.signal(PAPER.1, if fault == Fault::Signs { 0.02 } else { 0.4 });
        let noise = if fault == Fault::Counts { 1e-4 } else { 0.01 };
        let spoiled = fault.spoil(|x| h.multiply(x).unwrap(), x, noise, random);
        let (time, found) = solve(h, &spoiled.y, &spoiled.options);
        // H keeps its own units here, which cost the solver the same.
        let error = db(spoiled.error(&found.x_hat.component_div(&spoiled.units)));
        report(
            &format!("{fault:?}, to {error:.1} dB in {} iterations / plain", found.history.len()),
            time,
            plain,
            "s",
        );
    }
}

/// On seeds that no test uses. `BGMP_SWEEP_SEED` names another first one.
fn calibration() {
    let first = std::env::var("BGMP_SWEEP_SEED").map_or(1_000_000, |seed| seed.parse().unwrap());
    let measure = |name: &str, count: u64, one: &dyn Fn(u64) -> Tally| {
        let mut tally = Tally::default();
        let time =
            seconds(|| tally = (first..first + count).map(one).fold(Tally::default(), Tally::and));
        println!("{name}: {:.1} ms a problem", 1e3 * time / count as f64);
        let shares = [
            ("bad answers with no warning", tally.silent),
            ("good answers with a warning", tally.needless),
            ("sure entries that are zero", tally.falsely_sure),
            ("another model adopted or suggested", tally.other_model),
        ];
        for (what, share) in shares.into_iter().filter(|(_, share)| share.1 > 0) {
            println!("  {what:56} {:6.2}% = {} / {}", share.percent(), share.0, share.1);
        }
    };
    measure("Plain", 3000, &|seed| Tally::of(seed, None));
    measure("Told σ²", 600, &Tally::told_the_noise);
    for structure in Structure::ALL {
        measure(&format!("{structure:?}"), 600, &|seed| Tally::with_structure(seed, structure));
    }
    for fault in Fault::MODELS.into_iter().chain(Fault::OF_TABLES) {
        measure(&format!("{fault:?}"), 600, &|seed| Tally::of(seed, Some(fault)));
    }
}
