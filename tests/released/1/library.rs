//! A program written against the first release. It names each public item with its type, so it
//! stops compiling if one is removed or changed.

use bgmp::analysis::{self, Ensemble, Prediction, Simulation};
use bgmp::nalgebra::{Complex, DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, Error, Iteration, Matrix, Measurement, Observer, Options, Parameters,
    Precision, Recovery, Simd, StopReason, Switch, Value, Warning,
};
use serde::Serialize;
use std::fmt::{Debug, Display};
use std::hash::Hash;

type Fallible<T> = Result<T, Error>;
type Shape = (usize, usize);
type Batch<V> = Fallible<Vec<Fallible<Recovery<V>>>>;
type Solver<V> = fn(&Matrix, &[Measurement<V>], &Options, &mut dyn Observer) -> Batch<V>;
type Triplets<V> = [(usize, usize, V)];
type Vector = DVector<f64>;

fn functions<V: Value>() {
    let _: fn(&Matrix, &DVector<V>, &Options) -> Fallible<Recovery<V>> = bgmp::recover;
    let _: Solver<V> = bgmp::recover_batch;
    let _: fn(&DMatrix<V>, Precision) -> Fallible<Matrix> = Matrix::from_dense;
    let _: fn(Shape, &Triplets<V>, Precision) -> Fallible<Matrix> = Matrix::from_triplets;
    let _: fn(u32, Shape, Precision) -> Fallible<Matrix> = Matrix::seeded;
    let _: fn(&Matrix, Basis, Shape) -> Fallible<Matrix> = Matrix::in_basis;
    let _: fn(&Matrix, &DVector<V>) -> Option<DVector<V>> = Matrix::multiply;
    let _: [fn(&Matrix) -> usize; 3] = [Matrix::rows, Matrix::cols, Matrix::bytes];
    let _: fn(&Recovery<V>) -> bool = Recovery::converged;
    let _: fn(DVector<V>) -> Measurement<V> = Measurement::from;
    let _: fn() -> Vec<Simd> = Simd::available;
    let _: fn(Simd) -> &'static str = Simd::name;
    let _: fn(Algorithm) -> &'static str = Algorithm::name;
    let _: &'static [Algorithm] = Algorithm::ALL;
}

fn predictions() {
    let _: fn(usize, usize, f64, f64) -> Fallible<Ensemble> = Ensemble::new;
    let _: [fn(&Ensemble) -> f64; 2] = [Ensemble::ga_mmse, Ensemble::lmmse];
    let _: fn(&Ensemble) -> Prediction = Ensemble::predict;
    let _: fn(&Ensemble, f64) -> Fallible<usize> = Ensemble::least_measurements;
    let _: fn(&Ensemble, u32, u32, &Options, &mut dyn Observer) -> Fallible<Simulation> =
        Ensemble::simulate;
    let _: fn(&Matrix, &Vector, &DVector<bool>, f64, f64) -> Fallible<Vector> =
        analysis::genie_estimate;
    let _: fn(&Matrix, &Vector, f64, f64) -> Fallible<Vector> = analysis::linear_estimate;
    let _: [fn(f64) -> f64; 2] = [analysis::l1_transition, analysis::message_passing_transition];
    let _ = |p: Prediction| -> [f64; 2] { [p.mse, p.ser] };
    let _ = |s: Simulation| -> ([f64; 4], usize) {
        ([s.mse, s.ser, s.genie_mse, s.iterations], s.diverged)
    };
}

fn fields<V: Value>() {
    let _ = |m: Measurement<V>| -> (DVector<V>, Option<DVector<V>>) { (m.y, m.x_true) };
    let _ = |m: Measurement, r: Recovery| -> [Vector; 2] { [m.y, r.x_hat] };
    let _ = |o: Options| -> [Option<f64>; 5] {
        [o.lambda, o.sigma2, o.slab_variance, o.tolerance, o.target_mse]
    };
    let _ = |o: Options| -> [Option<usize>; 2] { [o.max_iterations, o.memory_limit] };
    let _ = |o: Options| -> (Algorithm, bool, Simd) { (o.algorithm, o.joint_support, o.simd) };
    let _ = |r: Recovery<V>| -> (DVector<V>, Option<DVector<V>>) { (r.x_hat, r.signal) };
    let _ = |r: Recovery<V>| -> (DVector<bool>, [Vector; 2]) { (r.b_hat, [r.mse, r.llr]) };
    let _ = |r: Recovery<V>| -> (Algorithm, Parameters, StopReason) {
        (r.algorithm, r.parameters, r.stop_reason)
    };
    let _ = |r: Recovery<V>| -> (Vec<Warning>, Vec<Iteration>, Vec<Switch>) {
        (r.warnings, r.history, r.switches)
    };
    let _ = |r: Recovery<V>| -> [Option<f64>; 2] { [r.true_mse, r.ser] };
    let _ = |p: Parameters| -> ([f64; 3], Vec<[f64; 2]>) {
        ([p.lambda, p.sigma2, p.slab_variance], p.slab_mixture)
    };
    let _ = |w: Warning| -> (&'static str, String) { (w.code, w.message) };
    let _ = |i: Iteration| -> [usize; 3] { [i.iteration, i.support_size, i.support_changes] };
    let _ = |i: Iteration| -> [f64; 4] { [i.mse, i.llr_delta, i.llr_mean_abs, i.elapsed_ms] };
    let _ = |i: Iteration| -> (Algorithm, [Option<f64>; 2]) { (i.algorithm, [i.true_mse, i.ser]) };
    let _ = |s: Switch| -> (usize, [Algorithm; 2], &'static str) {
        (s.after_iteration, [s.from, s.to], s.reason)
    };
    let _ = |error: Error| -> Option<(&'static str, String)> {
        if let Error::Invalid { field, problem, .. } = error {
            Some((field, problem))
        } else {
            None
        }
    };
    let _ = |error: Error| -> Option<(Algorithm, usize, &'static str)> {
        let Error::Diverged { algorithm, iteration, advice, .. } = error else { return None };
        Some((algorithm, iteration, advice))
    };
    let _ = (Error::Cancelled, Basis::Dct, Basis::Haar, Precision::F32, Precision::F64);
}

macro_rules! implements {
    ($($kind:ty),* => $($bounds:tt)*) => {{
        fn holds<T: Send + Sync + Unpin + $($bounds)*>() {}
        let _ = [$(holds::<$kind>),*];
    }};
}

fn traits() {
    implements!(f64, Complex<f64> => Value);
    implements!(Matrix => Debug);
    implements!(Measurement, Recovery => Debug + Clone);
    implements!(Options => Debug + Clone + Default);
    implements!(Simd => Debug + Copy + Default);
    implements!(Algorithm, Basis, Precision => Debug + Copy + Eq + Hash);
    implements!(Algorithm => Default + Display + Serialize);
    implements!(StopReason => Debug + Copy + Eq + Serialize);
    implements!(Warning, Switch => Debug + Clone + Eq + Serialize);
    implements!(Parameters => Debug + Clone + PartialEq + Serialize);
    implements!(Iteration => Debug + Copy + PartialEq + Serialize);
    implements!(Ensemble, Prediction, Simulation => Debug + Copy + PartialEq);
    implements!(Simulation => Default);
    implements!(Error => std::error::Error + Clone + PartialEq);
    implements!(() => Observer);
    #[cfg(feature = "service")]
    implements!(Parameters, StopReason, Warning, Iteration, Switch => utoipa::ToSchema);
}

/// Not `Sync`, which an observer need not be.
struct Counter(std::cell::Cell<usize>);

impl Observer for Counter {
    fn iteration(&mut self, _: usize, _: &Iteration) {
        self.0.set(self.0.get() + 1);
    }

    fn switch(&mut self, _: usize, _: &Switch) {}

    fn cancelled(&self) -> bool {
        self.0.get() > 1000
    }
}

#[test]
fn a_program_of_the_first_release_compiles_and_runs() {
    let _ = [functions::<f64>, fields::<f64>, predictions, traits];
    let algorithms = [
        (Algorithm::Auto, "auto"),
        (Algorithm::Bgmp, "bgmp"),
        (Algorithm::BgmpApprox, "bgmp-approx"),
        (Algorithm::BgmpLayered, "bgmp-layered"),
        (Algorithm::BgmpAmp, "bgmp-amp"),
        (Algorithm::Ep, "ep"),
    ];
    for (place, (algorithm, name)) in algorithms.into_iter().enumerate() {
        assert_eq!((algorithm.name(), Algorithm::ALL[place]), (name, algorithm));
        assert_eq!(algorithm as usize, place);
    }
    let reasons = [StopReason::Tolerance, StopReason::TargetMse, StopReason::MaxIterations];
    assert_eq!(reasons.map(|reason| reason as usize), [0, 1, 2]);

    let h = Matrix::seeded(1, (40, 100), Precision::F64).unwrap();
    let x = DVector::from_fn(100, |k, _| f64::from(k % 25 == 3));
    let batch = [h.multiply(&x).unwrap().into()];
    let mut counter = Counter(0.into());
    let found = bgmp::recover_batch(&h, &batch, &Options::default(), &mut counter).unwrap();
    let found = found[0].as_ref().unwrap();
    assert!((&found.x_hat - x).norm() < 1e-3 && found.history.len() == counter.0.get());
}
