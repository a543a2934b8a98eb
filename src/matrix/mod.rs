//! The measurement matrix H: an operator, and what is worked out from it once for every `y`.

mod basis;
mod cached;
mod composed;
mod correlation;
mod duplicates;
mod entries;
pub(crate) mod factor;
pub(crate) mod fft;
mod filter;
mod gram;
pub(crate) mod implicit;
mod layout;
mod near;
mod neighbours;
mod operator;
pub(crate) mod probe;
mod profile;
mod projection;
mod reflected;
mod scaled;
pub(crate) mod shape;
mod sketch;
pub(crate) mod stored;
#[cfg(test)]
mod tests;

pub use basis::Basis;
pub(crate) use basis::{Direction, Transform};
pub(crate) use correlation::MEDIAN_SQUARE;
pub(crate) use filter::Filter;
pub use implicit::{ConvolutionMode, HadamardOrder, OperatorKind, OperatorSpec};
pub use layout::Precision;
pub(crate) use layout::{Layout, Structure};
pub(crate) use operator::Operator;
pub(crate) use profile::Profile;
pub(crate) use projection::{Column, Projection, combination};
pub(crate) use reflected::Reflection;
pub(crate) use shape::Shape;
pub(crate) use sketch::{Pair, Sketch};
#[cfg(test)]
pub(crate) use {layout::Implicit, operator::Energies};

use crate::cancel::Cancel;
use crate::error::Error;
use crate::value::Value;
use cached::Cached;
use composed::Composed;
use factor::{Factored, Factors, Reduced, Ridge};
use implicit::{Sampled, Sampling};
use nalgebra::{DMatrix, DVector};
use near::NearCopies;
use num_complex::Complex64;
use reflected::Reflected;
use scaled::Scaled;
use std::sync::Arc;
use stored::Stored;

/// A measurement matrix, ready to solve with. Build it once and use it for any number of `y`.
///
/// A matrix with at most one non-zero in ten entries is stored as sparse, however it was given.
///
/// ```
/// use bgmp::{Matrix, Precision, nalgebra::dmatrix};
///
/// let h = Matrix::from_dense(&dmatrix![1.0, 0.0, 2.0; 0.5, -1.0, 0.0], Precision::F64)?;
/// assert_eq!((h.rows(), h.cols()), (2, 3));
/// # Ok::<(), bgmp::Error>(())
/// ```
pub struct Matrix {
    pub(crate) layout: Layout,
    pub(crate) operator: Arc<dyn Operator>,
    /// H is `scale` times the operator, whose entries are of order one.
    pub(crate) scale: f64,
    pub(crate) transform: Option<Transform>,
    /// Of x, under the wavelet prior.
    pub(crate) image: Option<Shape>,
    /// Of x, where it is made of tones.
    pub(crate) tones: Option<Shape>,
    /// Of the operator that it was made from.
    pub(crate) sampling: Option<Arc<Sampling>>,
    pub(crate) profile: Profile,
    gram_moment_ratio: Cached<f64>,
    spectral_spread: Cached<f64>,
    nearest_correlation: Cached<f64>,
    duplicate_columns: Cached<Vec<(usize, usize)>>,
    near_copies: Cached<NearCopies>,
    first_equal_rows: Cached<Vec<usize>>,
    factors: Factors,
    complex: Cached<Box<Matrix>>,
    entries: Cached<Box<Matrix>>,
}

impl Matrix {
    /// Copies a real or complex matrix.
    ///
    /// # Errors
    /// [`Error::Invalid`] if it is empty or holds a value that is not finite.
    pub fn from_dense<V: Value>(h: &DMatrix<V>, precision: Precision) -> Result<Self, Error> {
        let layout = Layout::dense(h.nrows(), h.ncols(), V::COMPLEX, precision);
        Stored::from_fn(layout, |m, k| h[(m, k)].widen()).map(Self::of_stored)
    }

    /// Builds a matrix from `(row, column, value)`, counted from 0. Repeated places add up.
    ///
    /// ```
    /// let h = bgmp::Matrix::from_triplets((2, 3), &[(0, 2, 1.5)], bgmp::Precision::F64)?;
    /// assert_eq!(h.multiply(&vec![0.0, 0.0, 2.0].into()), Some(vec![3.0, 0.0].into()));
    /// # Ok::<(), bgmp::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`] if it is empty, a place lies outside it, or a value is not finite.
    pub fn from_triplets<V: Value>(
        (rows, cols): (usize, usize),
        triplets: &[(usize, usize, V)],
        precision: Precision,
    ) -> Result<Self, Error> {
        let layout = Layout::dense(rows, cols, V::COMPLEX, precision);
        let entries = triplets.iter().map(|&(m, k, value)| (m, k, value.widen()));
        Stored::from_entries(layout, entries).map(Self::of_stored)
    }

    /// The matrix that NumPy builds as `RandomState(seed).standard_normal((rows, cols)) / sqrt(cols)`.
    ///
    /// ```
    /// let h = bgmp::Matrix::seeded(0, (1, 1), bgmp::Precision::F64)?;
    /// assert_eq!(h.multiply(&vec![1.0].into()).unwrap()[0], 1.764052345967664);
    /// # Ok::<(), bgmp::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`] if a side is 0, or 2³² or more.
    pub fn seeded(
        seed: u32,
        (rows, cols): (usize, usize),
        precision: Precision,
    ) -> Result<Self, Error> {
        Stored::from_seed(seed, Layout::dense(rows, cols, false, precision)).map(Self::of_stored)
    }

    /// An operator with no matrix, whose products take O(K log K) time and O(K) memory.
    ///
    /// ```
    /// use bgmp::{ConvolutionMode, Matrix, OperatorKind, OperatorSpec};
    ///
    /// let mut spec = OperatorSpec::new(OperatorKind::Convolution, &[3]);
    /// spec.kernel = vec![2.0.into(), 1.0.into()];
    /// spec.mode = ConvolutionMode::Full;
    /// let y = Matrix::from_operator(&spec)?.multiply(&vec![1.0, 0.0, 3.0].into()).unwrap();
    /// assert!((y - bgmp::nalgebra::dvector![2.0, 1.0, 6.0, 3.0]).norm() < 1e-12);
    /// # Ok::<(), bgmp::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`] if a field is out of range, does not fit the shape, or is for another kind.
    pub fn from_operator(spec: &OperatorSpec) -> Result<Self, Error> {
        let sampling = Arc::new(Sampling::of(spec)?);
        let operator = Sampled::new(spec, &sampling);
        let matrix = match sampling.layout.as_solved().implicit {
            Some(_) => Self::new(Arc::new(operator), sampling.scale),
            None => Self::of_stored(entries::of(&operator, sampling.scale)?),
        };
        Ok(Self { sampling: Some(sampling), ..matrix })
    }

    /// H times the basis: its unknowns are the coefficients of a signal of `shape`, flattened by
    /// rows, and a recovery with it also holds the `signal`. A 1-D signal has the shape `(1, K)`.
    ///
    /// ```
    /// use bgmp::{Basis, Matrix, Options, Precision, nalgebra::DVector};
    ///
    /// let h = Matrix::seeded(1, (20, 64), Precision::F64)?;
    /// let step = DVector::from_fn(64, |k, _| f64::from(k < 32));
    /// let y = h.multiply(&step).unwrap();
    /// let found = bgmp::recover(&h.in_basis(Basis::Haar, (1, 64))?, &y, &Options::default())?;
    /// assert!((found.signal.unwrap() - step).norm() < 1e-3);
    /// # Ok::<(), bgmp::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`] unless `shape` has K entries.
    pub fn in_basis(&self, basis: Basis, shape: (usize, usize)) -> Result<Self, Error> {
        self.in_basis_of(basis, &[shape.0, shape.1])
    }

    /// [`Matrix::in_basis`] for a signal of one to three sides. A large or sparse H is shared, and
    /// the basis is applied as a fast transform.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless `shape` has K entries.
    pub fn in_basis_of(&self, basis: Basis, shape: &[usize]) -> Result<Self, Error> {
        let shape = Shape::of_columns(shape, self.cols())?;
        if self.transform.is_some() || !self.layout.has_support() {
            return Err(Error::invalid("basis", "is already applied to this matrix"));
        }
        let layout = basis.layout(self.layout);
        let sampling = self.sampling.clone();
        let Some(transform) = Transform::new(basis, shape) else {
            let same = Self::with_profile(self.operator.clone(), self.scale, self.profile.clone());
            let [image, tones] = [layout.is_image, layout.has_tones].map(|is| is.then_some(shape));
            return Ok(Self { layout, image, tones, sampling, ..same });
        };
        let composed =
            Composed { inner: self.operator.clone(), transform: transform.clone(), layout };
        let matrix = match layout.implicit {
            Some(_) => Self::new(Arc::new(composed), self.scale),
            None => Self::of_stored(entries::of(&composed, self.scale)?),
        };
        let layout = Layout { is_spectrum: layout.is_spectrum, ..matrix.layout };
        Ok(Self { layout, transform: Some(transform), sampling, ..matrix })
    }

    /// M, the number of measurements.
    pub fn rows(&self) -> usize {
        self.layout.rows
    }

    /// K, the number of unknowns.
    pub fn cols(&self) -> usize {
        self.layout.cols
    }

    /// The memory that it holds, with any factorisation or copy that a solve has left in it.
    pub fn bytes(&self) -> usize {
        let copies = [&self.complex, &self.entries];
        self.operator.bytes()
            + self.factors.bytes()
            + copies.into_iter().filter_map(Cached::get).map(|copy| copy.bytes()).sum::<usize>()
    }

    /// H·x, or `None` unless `x` has K entries and can hold the product (complex, if H is).
    pub fn multiply<V: Value>(&self, x: &DVector<V>) -> Option<DVector<V>> {
        (x.len() == self.cols() && (V::COMPLEX || !self.layout.complex)).then(|| {
            let product = self.operator.apply(&|k| x[k].widen());
            let values = product.into_iter().map(|value| V::narrow(value * self.scale));
            DVector::from_iterator(self.rows(), values)
        })
    }
}

impl Matrix {
    pub(crate) fn new(operator: Arc<dyn Operator>, scale: f64) -> Self {
        let profile = Profile::of(&*operator);
        Self::with_profile(operator, scale, profile)
    }

    fn with_profile(operator: Arc<dyn Operator>, scale: f64, profile: Profile) -> Self {
        Self {
            layout: *operator.layout(),
            profile,
            operator,
            scale,
            transform: None,
            image: None,
            tones: None,
            sampling: None,
            entries: Cached::default(),
            gram_moment_ratio: Cached::default(),
            spectral_spread: Cached::default(),
            nearest_correlation: Cached::default(),
            duplicate_columns: Cached::default(),
            near_copies: Cached::default(),
            first_equal_rows: Cached::default(),
            factors: Factors::default(),
            complex: Cached::default(),
        }
    }

    pub(crate) fn of_stored(stored: Stored) -> Self {
        let scale = stored.scale;
        Self::new(Arc::new(stored), scale)
    }

    /// A dense matrix of finite entries that are already of order one.
    pub(crate) fn of_entries(
        layout: Layout,
        entry: impl Fn(usize, usize) -> Complex64 + Sync,
    ) -> Self {
        Self::of_stored(Stored::dense(layout, 1.0, entry))
    }

    /// The entries, which the fused kernels sweep, if the operator holds them.
    pub(crate) fn stored(&self) -> Option<&Stored> {
        entries::as_stored(&*self.operator)
    }

    /// `copy`, which has the same values, with all that is known of x.
    fn described(&self, copy: Self) -> Self {
        Self {
            layout: Layout {
                is_image: self.layout.is_image,
                has_tones: self.layout.has_tones,
                is_spectrum: self.layout.is_spectrum,
                ..copy.layout
            },
            transform: self.transform.clone(),
            image: self.image,
            tones: self.tones,
            sampling: self.sampling.clone(),
            ..copy
        }
    }

    /// The same values with every entry held.
    pub(crate) fn to_entries(&self) -> Result<Self, Error> {
        Ok(self.described(Self::of_stored(entries::of(&*self.operator, self.scale)?)))
    }

    /// [`Self::to_entries`], kept for later vectors.
    pub(crate) fn with_entries(&self) -> Result<&Self, Error> {
        self.entries.get_or_try(|| self.to_entries().map(Box::new)).map(|copy| &**copy)
    }

    /// This matrix with each row times the root of its weight, each column times its scale, and
    /// then without the directions of a reflection. It shares the entries.
    pub(crate) fn view(
        &self,
        weights: Option<&[f64]>,
        scales: Option<&[f64]>,
        reflection: Option<Arc<Reflection>>,
    ) -> Self {
        let mut operator: Arc<dyn Operator> =
            Arc::new(Scaled::new(self.operator.clone(), weights, scales));
        if let Some(reflection) = reflection {
            operator = Arc::new(Reflected { inner: operator, reflection });
        }
        Self {
            layout: self.layout,
            transform: self.transform.clone(),
            ..Self::new(operator, self.scale)
        }
    }

    /// The same values as a complex matrix, which a complex `y` needs. It is kept with its factors.
    pub(crate) fn as_complex(&self) -> &Self {
        if self.layout.complex {
            return self;
        }
        self.complex.get_or(|| {
            let widened = self.stored().map(|stored| Arc::new(stored.to_complex()) as _);
            let operator = widened.unwrap_or_else(|| self.operator.clone());
            let copy = Self::with_profile(operator, self.scale, self.profile.clone());
            let layout = Layout { complex: true, ..self.layout };
            Box::new(self.described(Self { layout, ..copy }))
        })
    }

    /// A column that may well be a near copy of column `k`. With no entries it takes three products.
    pub(crate) fn near_copy_of(&self, k: usize) -> Option<usize> {
        match self.stored() {
            Some(stored) => self.near_copies.get_or(|| NearCopies::of(stored)).of_column(k),
            None => self.most_correlated(k).map(|(other, _)| other),
        }
    }

    /// Column `k` and one that is a multiple of it, or nearly.
    pub(crate) fn duplicate_of(&self, k: usize) -> Option<(usize, usize)> {
        let (other, square) = self.most_correlated(k)?;
        (square > 1.0 - duplicates::SAME).then_some((k.min(other), k.max(other)))
    }

    /// Pairs of columns that are multiples of each other, or nearly.
    pub(crate) fn duplicate_columns(&self) -> &[(usize, usize)] {
        let find = || duplicates::columns(&*self.operator, &self.profile.energies.columns);
        self.duplicate_columns.get_or(find).as_slice()
    }

    pub(crate) fn reduced<F: Factored>(&self, cancel: Cancel<'_>) -> Result<&Reduced<F>, Error> {
        let reduce = || Reduced::new(&*self.operator, &self.profile.energies, cancel);
        F::select(&self.factors).reduced.get_or_try(reduce)
    }

    pub(crate) fn ridge<F: Factored>(&self, cancel: Cancel<'_>) -> Result<&Ridge<F>, Error> {
        F::select(&self.factors).ridge.get_or_try(|| Ridge::new(self.reduced(cancel)?, cancel))
    }

    /// Hᴴ·y, or its real part where `F` is real.
    pub(crate) fn correlation<F: Value>(&self, y: &[Complex64]) -> Vec<F> {
        self.operator.adjoint(y).into_iter().map(F::narrow).collect()
    }

    /// ‖y − H·x‖², from the columns themselves, so that a close fit loses no digits.
    pub(crate) fn residual_energy(
        &self,
        y: &[Complex64],
        x: &(dyn Fn(usize) -> Complex64 + Sync),
    ) -> f64 {
        crate::value::energy(&self.residual(y, x))
    }

    pub(crate) fn residual(
        &self,
        y: &[Complex64],
        x: &(dyn Fn(usize) -> Complex64 + Sync),
    ) -> Vec<Complex64> {
        let mut residual = self.operator.apply(x);
        residual.iter_mut().zip(y).for_each(|(fitted, y)| *fitted = y - *fitted);
        residual
    }

    /// These columns of HᴴH.
    pub(crate) fn gram_columns<F: Factored>(&self, columns: &[usize]) -> Vec<Arc<[F]>> {
        F::select(&self.factors).gram.of(&*self.operator, &self.layout, columns)
    }

    pub(crate) fn sketch<F: Factored>(&self) -> &Sketch<F> {
        F::select(&self.factors).sketch.get_or(|| Sketch::new(&*self.operator, &self.profile))
    }

    pub(crate) fn correlated_pairs<F: Factored>(&self) -> &[Pair<F>] {
        self.sketch().pairs(&*self.operator)
    }

    /// For each row, the first that is equal to it.
    pub(crate) fn first_equal_rows(&self) -> &[usize] {
        self.first_equal_rows.get_or(|| duplicates::rows(&*self.operator)).as_slice()
    }
}

impl std::fmt::Debug for Matrix {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Matrix").field(&self.layout).finish()
    }
}
