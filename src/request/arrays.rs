//! The fields of a request that hold arrays. One table serves JSON, forms, flags, the OpenAPI
//! document and stored jobs.

use crate::format::Want;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ArrayField {
    pub name: &'static str,
    pub about: &'static str,
    pub(super) want: Want,
    /// Whether a JSON body may hold it. A form and the command always may, as a file.
    pub in_json: bool,
}

impl ArrayField {
    pub const H: Self =
        Self::new("h", Want::Matrix, "The matrix H, with a row for each measurement.");
    pub const Y: Self = Self::new("y", Want::Vector, "The M measurements.");
    pub const YS: Self = Self::new("ys", Want::Matrix, "Several vectors of M measurements.");
    pub const X_TRUE: Self = Self::new(
        "x_true",
        Want::Vector,
        "The true signal, which adds `true_mse` and `ser` to the result.",
    );
    pub const DATA: Self = Self {
        in_json: false,
        ..Self::new(
            "data",
            Want::Matrix,
            "One file that holds y with H, or with an operator's arrays.",
        )
    };

    pub const WEIGHTS: Self = Self::new(
        "weights",
        Want::Vector,
        "M values of 0 or more. Row m has the noise variance sigma2/weight, and 0 drops it.",
    );
    pub const ALPHABET: Self = Self::new(
        "alphabet",
        Want::Vector,
        "The only values that a non-zero takes, real or complex.",
    );
    pub const SUPPORT_PRIOR: Self = Self::new(
        "support_prior",
        Want::Vector,
        "K probabilities that each entry is non-zero, or in a batch a row of them for each vector. Not with `lambda`.",
    );
    pub const GROUPS: Self = Self::new(
        "groups",
        Want::Vector,
        "K labels, as whole numbers or in JSON as texts. The entries of a group are zero or non-zero together.",
    );
    pub const COVARIATES: Self = Self::new(
        "covariates",
        Want::Matrix,
        "An M×C matrix whose coefficients are free, like the intercept.",
    );
    pub const MASK: Self = Self::new(
        "mask",
        Want::Matrix,
        "With `operator`: 1 at each output that was measured, and 0 elsewhere.",
    );
    pub const ROWS: Self = Self::new(
        "rows",
        Want::Vector,
        "With `operator`: the measured outputs' flat indices, from 0 and in y's order.",
    );
    pub const COILS: Self = Self::new(
        "coils",
        Want::Matrix,
        "For `fourier`: the sensitivities, coils first. Then y is coils first too.",
    );
    pub const KERNEL: Self = Self::new("kernel", Want::Matrix, "For `convolution`: the kernel.");
    pub const PERMUTATION: Self = Self::new(
        "permutation",
        Want::Vector,
        "For `hadamard`, which then acts on x.ravel()[permutation].",
    );
    /// No request has it: it is 1 where `ys` had no reading, since a stored array is finite.
    pub(super) const GAPS: Self = Self::new("gaps", Want::Matrix, "");
    /// Nor this: it is a `support_prior` that has a row for each vector.
    pub(super) const SUPPORT_PRIORS: Self = Self::new("support_priors", Want::Matrix, "");

    pub const ALL: &[Self] = &[
        Self::H,
        Self::Y,
        Self::YS,
        Self::X_TRUE,
        Self::DATA,
        Self::WEIGHTS,
        Self::ALPHABET,
        Self::MASK,
        Self::ROWS,
        Self::COILS,
        Self::KERNEL,
        Self::PERMUTATION,
        Self::SUPPORT_PRIOR,
        Self::GROUPS,
        Self::COVARIATES,
    ];

    const fn new(name: &'static str, want: Want, about: &'static str) -> Self {
        Self { name, about, want, in_json: true }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|field| field.name == name)
    }

    /// Those that a task can hold.
    pub(super) fn stored() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().chain([Self::GAPS, Self::SUPPORT_PRIORS])
    }

    /// Whether a task has a row of it for each vector.
    pub(super) fn is_by_vector(self) -> bool {
        [Self::X_TRUE, Self::GAPS, Self::SUPPORT_PRIORS].contains(&self)
    }

    pub(super) fn holds_readings(self) -> bool {
        [Self::Y, Self::YS, Self::DATA].contains(&self)
    }

    /// Whether a gap in it costs a row.
    pub(super) fn holds_predictors(self) -> bool {
        [Self::H, Self::DATA, Self::COVARIATES].contains(&self)
    }

    pub fn of_json() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(|field| field.in_json)
    }
}

/// A value for each array field that is given.
#[derive(Clone)]
pub struct ByField<T>(Vec<(ArrayField, T)>);

impl<T> Default for ByField<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ByField<T> {
    pub fn get(&self, field: ArrayField) -> Option<&T> {
        self.0.iter().find(|(known, _)| *known == field).map(|(_, value)| value)
    }

    pub fn set(&mut self, field: ArrayField, value: T) {
        self.0.retain(|(known, _)| *known != field);
        self.0.push((field, value));
    }

    /// In the order of [`ArrayField::ALL`].
    pub fn iter(&self) -> impl Iterator<Item = (ArrayField, &T)> {
        ArrayField::stored().filter_map(|field| Some((field, self.get(field)?)))
    }
}
