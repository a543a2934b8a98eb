//! No algorithm allocates inside an iteration. Alone in its binary, since it counts for the process.

use bgmp::nalgebra::DVector;
use bgmp::{Algorithm, Iteration, Matrix, Observer, Options, Precision};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<std::alloc::System> = &INSTRUMENTED_SYSTEM;

struct Counts(Vec<usize>);

impl Observer for Counts {
    fn iteration(&mut self, _: usize, _: &Iteration) {
        self.0.push(ALLOCATOR.stats().allocations + ALLOCATOR.stats().reallocations);
    }
}

#[test]
fn iterations_do_not_allocate() {
    let triplets: Vec<_> =
        (0..16_000).map(|i| (i * i % 997, i / 8, 1.0 - 2.0 * (i % 2) as f64)).collect();
    let sparse = Matrix::from_triplets((1000, 2000), &triplets, Precision::F64);
    let dense = Matrix::seeded(1, (1000, 2000), Precision::F32);
    let small = Matrix::seeded(1, (150, 300), Precision::F64);
    let sweeps = [
        Algorithm::Auto,
        Algorithm::Bgmp,
        Algorithm::BgmpApprox,
        Algorithm::BgmpLayered,
        Algorithm::BgmpAmp,
    ];
    for (h, algorithms) in [(dense, &sweeps[..]), (sparse, &sweeps), (small, &[Algorithm::Ep])] {
        let h = h.unwrap();
        let y = h.multiply(&DVector::from_fn(h.cols(), |k, _| f64::from(k % 20 == 0))).unwrap();
        for &algorithm in algorithms {
            let (mut options, mut counts) = (Options::default(), Counts(Vec::with_capacity(12)));
            (options.algorithm, options.max_iterations, options.tolerance) =
                (algorithm, Some(12), Some(0.0));
            let ys = [y.clone().into()];
            // Each thread sets up its own buffers once, which on a busy machine may be in any iteration.
            rayon::broadcast(|_| bgmp::recover_batch(&h, &ys, &options, &mut ()).unwrap());
            bgmp::recover_batch(&h, &ys, &options, &mut counts).unwrap();
            // `auto` studies H once it settles.
            let allocating = counts.0[2..].windows(2).filter(|pair| pair[0] != pair[1]).count();
            assert!(
                allocating <= usize::from(algorithm == Algorithm::Auto),
                "{algorithm} on {h:?}: {:?}",
                counts.0
            );
        }
    }
}
