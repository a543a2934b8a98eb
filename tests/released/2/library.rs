//! A program written against the second release. It names each public item that the first
//! release's program does not, with its type, so it stops compiling if one is removed or changed.

use bgmp::nalgebra::{Complex, DVector};
use bgmp::{
    Algorithm, Basis, ConvolutionMode, CredibleSet, Error, HadamardOrder, Matrix, Missing, Model,
    NoiseModel, Observer, OperatorKind, OperatorSpec, Options, Precision, Prior, Recovery,
    StopReason, Suggested, Value, Warning,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::hash::Hash;

type Fallible<T> = Result<T, Error>;
type Numbers = Vec<Complex<f64>>;
type Rails = Option<[Option<f64>; 2]>;

fn functions() {
    let _: fn(&OperatorSpec) -> Fallible<Matrix> = Matrix::from_operator;
    let _: fn(&Matrix, Basis, &[usize]) -> Fallible<Matrix> = Matrix::in_basis_of;
    let _: fn(OperatorKind, &[usize]) -> OperatorSpec = OperatorSpec::new;
}

fn fields<V: Value>() {
    let _ = |o: Options| -> (bool, Option<bool>) { (o.intercept, o.scale_columns) };
    let _ = |o: Options| -> (Option<Prior>, Option<Numbers>) { (o.prior, o.alphabet) };
    let _ = |o: Options| -> (Option<NoiseModel>, Rails) { (o.noise, o.clip) };
    let _ = |o: Options| -> (Option<Vec<f64>>, Missing) { (o.weights, o.missing) };
    let _ = |r: Recovery<V>| -> (DVector<V>, Option<V>) { (r.x_mean, r.intercept) };
    let _ = |r: Recovery<V>| -> (f64, Vec<CredibleSet>) { (r.expected_error, r.credible_sets) };
    let _ = |r: Recovery<V>| -> (Option<Vec<usize>>, Model) { (r.outliers, r.model) };
    let _ = |m: Model| -> [bool; 2] { [m.intercept, m.scale_columns] };
    let _ = |m: Model| -> (Prior, NoiseModel, Rails) { (m.prior, m.noise, m.clip) };
    let _ = |c: CredibleSet| -> (Vec<usize>, f64) { (c.entries, c.probability) };
    let _ = |w: Warning| -> BTreeMap<&'static str, Suggested> { w.suggestion };
    let _ = |s: OperatorSpec| -> (OperatorKind, bool) { (s.kind, s.centered) };
    let _ = |s: OperatorSpec| -> (HadamardOrder, ConvolutionMode) { (s.order, s.mode) };
    let _ = |s: OperatorSpec| -> [Vec<usize>; 2] { [s.shape, s.kernel_shape] };
    let _ = |s: OperatorSpec| -> [Option<Vec<usize>>; 2] { [s.rows, s.permutation] };
    let _ = |s: OperatorSpec| -> (Numbers, Option<Numbers>) { (s.kernel, s.coils) };
    let _: Suggested = Suggested::LeftOut;
    let _: fn(usize) -> Suggested = Suggested::Count;
    let _: fn(&'static str) -> Suggested = Suggested::Name;
    let _: fn(bool) -> Suggested = Suggested::Flag;
    let _: fn(Vec<f64>) -> Suggested = Suggested::Numbers;
}

macro_rules! discriminants {
    ($kind:ident: $($variant:ident = $value:literal),*) => {
        $(const _: () = assert!($kind::$variant as usize == $value);)*
    };
}

discriminants!(Algorithm: Gibbs = 6, Fista = 7);
discriminants!(Basis: Dct = 0, Haar = 1, Fourier = 2, Wavelet = 3);
discriminants!(ConvolutionMode: Same = 0, Full = 1, Causal = 2, Circular = 3);
discriminants!(HadamardOrder: Natural = 0, Sequency = 1);
discriminants!(Missing: Error = 0, Skip = 1);
discriminants!(NoiseModel: Gaussian = 0, Robust = 1, Poisson = 2, Sign = 3);
discriminants!(OperatorKind: Fourier = 0, Hadamard = 1, Convolution = 2, Identity = 3);
discriminants!(Precision: F32 = 0, F64 = 1);
discriminants!(Prior: Signed = 0, Nonnegative = 1, Real = 2);
discriminants!(StopReason: Stalled = 3);

macro_rules! implements {
    ($($kind:ty),* => $($bounds:tt)*) => {{
        fn holds<T: Send + Sync + Unpin + $($bounds)*>() {}
        let _ = [$(holds::<$kind>),*];
    }};
}

/// The enums that a request names.
macro_rules! choices_implement {
    ($($bounds:tt)*) => {
        implements!(Algorithm, Basis, Missing, NoiseModel, Prior => $($bounds)*);
        implements!(ConvolutionMode, HadamardOrder, OperatorKind => $($bounds)*);
    };
}

fn traits() {
    choices_implement!(Debug + Copy + Eq + Hash + Serialize + DeserializeOwned);
    implements!(ConvolutionMode, HadamardOrder, Missing, NoiseModel, Prior => Default);
    implements!(OperatorSpec => Debug + Clone);
    implements!(Model => Debug + Copy + PartialEq + Serialize);
    implements!(CredibleSet => Debug + Clone + PartialEq + Serialize);
    implements!(Suggested => Debug + Clone + Eq + Serialize);
    #[cfg(feature = "embed")]
    {
        choices_implement!(utoipa::ToSchema + clap::ValueEnum);
        implements!(CredibleSet, Model => utoipa::ToSchema);
    }
}

/// An observer need not define any method.
struct Idle;

impl Observer for Idle {}

#[test]
fn a_program_of_the_second_release_compiles_and_runs() {
    let _ = [functions, fields::<f64>, traits];
    assert_eq!([Algorithm::Gibbs, Algorithm::Fista].map(Algorithm::name), ["gibbs", "fista"]);
    assert_eq!(Algorithm::ALL[6], Algorithm::Gibbs);
    assert!(!Algorithm::ALL.contains(&Algorithm::Fista));
    assert_eq!((Prior::Signed, NoiseModel::Gaussian, Missing::Error), Default::default());
    assert_eq!((HadamardOrder::Natural, ConvolutionMode::Same), Default::default());

    let mut spec = OperatorSpec::new(OperatorKind::Convolution, &[100]);
    spec.kernel = vec![2.0.into(), 1.0.into()];
    spec.mode = ConvolutionMode::Full;
    let h = Matrix::from_operator(&spec).unwrap();
    let x = DVector::from_fn(100, |k, _| f64::from(k % 25 == 3));
    let mut options = Options::default();
    options.prior = Some(Prior::Nonnegative);
    let batch = [h.multiply(&x).unwrap().into()];
    let found = bgmp::recover_batch(&h, &batch, &options, &mut Idle).unwrap();
    let found = found[0].as_ref().unwrap();
    assert!((&found.x_mean - x).norm() < 1e-3 && found.model.prior == Prior::Nonnegative);
}
