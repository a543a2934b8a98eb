//! The fields of a request that are not arrays. One definition serves JSON, forms, flags, the
//! OpenAPI document and stored jobs.

use super::labels::Labels;
use super::names::Names;
use super::selection::{ResultFields, VectorRange};
use super::time::TimeLimit;
use crate::failure::{Failure, Result};
use crate::{
    Algorithm, Basis, ConvolutionMode, HadamardOrder, Missing, NoiseModel, OperatorKind, Options,
    Precision, Prior,
};
use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema, Args)]
pub struct Settings {
    /// In place of `h`: H = numpy.random.RandomState(seed).standard_normal((M, k)) / sqrt(k).
    #[arg(long)]
    #[schema(format = Int64, maximum = 4294967295u32)]
    pub seed: Option<u32>,
    /// With `seed`, the number of unknowns.
    #[arg(long)]
    #[schema(minimum = 1)]
    pub k: Option<u64>,
    /// In place of `h`: a stored matrix.
    #[arg(skip)]
    pub matrix_id: Option<String>,
    /// In place of `h`: a fast transform of x, with no matrix.
    #[arg(long)]
    pub operator: Option<OperatorKind>,
    /// For `fourier`: ifftshift before the transform and fftshift after, so that y peaks in the
    /// middle.
    #[arg(long, num_args = 0..=1, default_missing_value = "true")]
    pub centered: Option<bool>,
    /// For `hadamard`: the order of the outputs along each side; `natural` by default.
    #[arg(long)]
    pub order: Option<HadamardOrder>,
    /// For `convolution`: which outputs there are; `same` by default.
    #[arg(long)]
    pub mode: Option<ConvolutionMode>,
    /// The share of non-zeros, in (0, 1). Learned when left out.
    #[arg(long)]
    #[schema(exclusive_minimum = 0, exclusive_maximum = 1)]
    pub lambda: Option<f64>,
    /// The noise variance, 0 or more. Learned when left out.
    #[arg(long)]
    #[schema(minimum = 0)]
    pub sigma2: Option<f64>,
    /// The variance of a non-zero. When left out it is learned, or 1/lambda for the paper's rules.
    #[arg(long, alias = "slab_variance")]
    #[schema(exclusive_minimum = 0)]
    pub slab_variance: Option<f64>,
    /// y = Hx + c + noise, with c free.
    #[arg(long, num_args = 0..=1, default_missing_value = "true")]
    pub intercept: Option<bool>,
    /// The prior holds for each entry times its column's length. When left out, `auto` decides.
    #[arg(long, alias = "scale_columns", num_args = 0..=1, default_missing_value = "true")]
    pub scale_columns: Option<bool>,
    /// The values that a non-zero can take. When left out, `auto` may find them non-negative.
    #[arg(long)]
    pub prior: Option<Prior>,
    /// How a reading arises. When left out it has Gaussian noise, unless `auto` finds outliers.
    #[arg(long)]
    pub noise: Option<NoiseModel>,
    /// The low and the high saturation limit of the readings; either may be null. When left out,
    /// `auto` looks for them.
    #[arg(long, value_parser = parse_limits, value_name = "LOW,HIGH", allow_hyphen_values = true)]
    #[schema(min_items = 2, max_items = 2)]
    pub clip: Option<[Option<f64>; 2]>,
    /// What to do with a row whose y or a predictor is empty, null, NA or NaN; `error` by default.
    #[arg(long)]
    pub missing: Option<Missing>,
    /// The algorithm; `auto` by default. A named one is never swapped for another.
    #[arg(long)]
    pub algorithm: Option<Algorithm>,
    /// The most iterations in all. By default, 200 for each algorithm that is tried.
    #[arg(long, alias = "max_iterations")]
    #[schema(minimum = 1, maximum = 100000)]
    pub max_iterations: Option<usize>,
    /// Stop when an iteration moves the estimate by less than this share of its length; 0 never does.
    #[arg(long)]
    #[schema(minimum = 0)]
    pub tolerance: Option<f64>,
    /// Stop when the mean of `mse` is at most this.
    #[arg(long, alias = "target_mse")]
    #[schema(minimum = 0)]
    pub target_mse: Option<f64>,
    /// The float type; `auto` takes f32 only where it costs no accuracy.
    #[arg(long)]
    pub precision: Option<PrecisionName>,
    /// The basis in which the signal is sparse.
    #[arg(long)]
    pub basis: Option<Basis>,
    /// The signal's sides, one to three, in C order. With `operator`, another array may give them.
    #[arg(long, value_parser = parse_shape, value_name = "ROWS,COLS")]
    #[schema(value_type = Option<Vec<usize>>, min_items = 1, max_items = 3)]
    pub shape: Option<Sides>,
    /// In a batch, all vectors share one support.
    #[arg(long, alias = "joint_support", num_args = 0..=1, default_missing_value = "true")]
    pub joint_support: Option<bool>,
    /// The name of H in a file of several variables.
    #[arg(long, alias = "h_variable")]
    pub h_variable: Option<String>,
    /// The name of `y` or `ys` in a file of several variables, or of y's column in a table.
    #[arg(long, alias = "y_variable")]
    pub y_variable: Option<String>,
    /// In a table, the columns that are covariates: their coefficients are free.
    #[arg(long, alias = "covariate_variables", value_name = "NAME,NAME")]
    #[schema(value_type = Option<Vec<String>>)]
    pub covariate_variables: Option<Names>,
    /// What becomes of a table's columns of text; `skip` by default.
    #[arg(long)]
    pub categories: Option<Categories>,
    /// A function that is applied to y before the solve.
    #[arg(long, alias = "y_transform")]
    pub y_transform: Option<YTransform>,
    /// Whether the vectors of `ys` are the rows or the columns of its file, where M does not tell.
    #[arg(long, alias = "ys_layout")]
    pub ys_layout: Option<VectorsIn>,
    /// Only these fields of the result are kept and returned. `support` and `values` give the
    /// non-zeros alone.
    #[arg(long, value_name = "NAME,NAME")]
    pub fields: Option<ResultFields>,
    /// Only these vectors of a batch are returned, counted from 0: `7`, `0-99` or `100-`.
    #[arg(long, value_name = "FIRST-LAST")]
    #[schema(value_type = Option<String>)]
    pub vectors: Option<VectorRange>,
    /// Seconds after which the solve fails, up to a server's own limit.
    #[arg(long, alias = "time_limit", value_name = "TIME")]
    #[schema(value_type = Option<f64>, exclusive_minimum = 0)]
    pub time_limit: Option<TimeLimit>,
    /// For a job: up to 16 texts to find it by, of 255 bytes each, under names of up to 63.
    #[arg(skip)]
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    pub labels: Option<Labels>,
    /// For a job: a higher one is claimed first; 0 by default.
    #[arg(skip)]
    #[schema(minimum = -9, maximum = 9)]
    pub priority: Option<i64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[schema(as = Precision)]
pub enum PrecisionName {
    Auto,
    F32,
    F64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum VectorsIn {
    Rows,
    Columns,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Categories {
    /// Leave them out, with a note.
    Skip,
    /// Make each one group of 0/1 columns.
    Encode,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum YTransform {
    /// The natural logarithm, for a y above 0 whose effects and noise are relative.
    Log,
}

/// One value of a flag, where a bare list would be many.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Sides(pub Vec<usize>);

/// `32,32`, `32x32` or `[32, 32]`.
pub(super) fn parse_shape(text: &str) -> Result<Sides, &'static str> {
    let sides =
        text.split([',', 'x', '×', ' ', '[', ']', '(', ')']).filter(|side| !side.is_empty());
    let sides: Option<Vec<usize>> = sides.map(|side| side.parse().ok()).collect();
    let sides = sides.filter(|sides| (1..=3).contains(&sides.len()));
    sides.map(Sides).ok_or("write it as ROWS,COLS, or with one or three sides")
}

/// `-1,1` or `[-1, 1]`, with `null` or nothing for a limit that is not there.
pub(super) fn parse_limits(text: &str) -> Result<[Option<f64>; 2], &'static str> {
    let limit = |text: &str| match text.trim() {
        "" | "null" | "None" => Some(None),
        number => number.parse().ok().filter(|limit: &f64| limit.is_finite()).map(Some),
    };
    let sides = text.trim_matches(['[', ']', ' ']).split_once(',');
    sides
        .and_then(|(low, high)| Some([limit(low)?, limit(high)?]))
        .ok_or("write it as LOW,HIGH, with null for none")
}

impl Settings {
    pub(super) fn skips_missing(&self) -> bool {
        self.missing == Some(Missing::Skip)
    }

    pub(super) fn encodes_categories(&self) -> bool {
        self.categories == Some(Categories::Encode)
    }

    /// Whether y may be a column of two texts.
    pub(super) fn has_classes(&self) -> bool {
        self.noise == Some(NoiseModel::Logistic)
    }

    /// Whether a table's columns of text may be of use.
    pub(super) fn uses_texts(&self) -> bool {
        self.encodes_categories() || self.covariate_variables.is_some() || self.has_classes()
    }

    /// Whether a result keeps this one of its usual fields.
    pub fn keeps(&self, field: &str) -> bool {
        self.fields.is_none_or(|fields| fields.has(field))
    }

    /// Refuses what only a job can use.
    pub fn check_for_direct(&self) -> Result<()> {
        let given = [("labels", self.labels.is_some()), ("priority", self.priority.is_some())];
        given.into_iter().find(|field| field.1).map_or(Ok(()), |(field, _)| {
            Err(Failure::field(field, "is for a job; submit the request to the queue"))
        })
    }

    pub fn check_for_job(&self) -> Result<()> {
        if self.vectors.is_some() {
            let problem = "is for reading a job; give it to GET /jobs/{id}/result";
            return Err(Failure::field("vectors", problem));
        }
        if let Some(priority) = self.priority.filter(|priority| !(-9..=9).contains(priority)) {
            return Err(Failure::field(
                "priority",
                format!("is {priority}; it must be from -9 to 9"),
            ));
        }
        self.labels.as_ref().map_or(Ok(()), |labels| labels.check("labels"))
    }

    pub(super) fn options(&self) -> Result<Options> {
        if self.encodes_categories() && self.matrix_id.is_some() {
            let problem =
                "needs the table in this request, since a stored matrix holds only numbers";
            return Err(Failure::field("categories", problem));
        }
        let options = Options {
            algorithm: self.algorithm.unwrap_or_default(),
            lambda: self.lambda,
            sigma2: self.sigma2,
            slab_variance: self.slab_variance,
            intercept: self.intercept.unwrap_or(false),
            scale_columns: self.scale_columns,
            prior: self.prior,
            noise: self.noise,
            clip: self.clip,
            missing: self.missing.unwrap_or_default(),
            max_iterations: self.max_iterations,
            tolerance: self.tolerance,
            target_mse: self.target_mse,
            joint_support: self.joint_support.unwrap_or(false),
            ..Options::default()
        };
        options.check()?;
        options.check_for_basis(
            self.basis == Some(Basis::Wavelet),
            self.basis == Some(Basis::Tones),
        )?;
        Ok(options)
    }

    pub(super) fn named_precision(&self) -> Option<Precision> {
        match self.precision? {
            PrecisionName::Auto => None,
            PrecisionName::F32 => Some(Precision::F32),
            PrecisionName::F64 => Some(Precision::F64),
        }
    }

    pub fn sides(&self) -> Option<&[usize]> {
        self.shape.as_ref().map(|sides| &sides.0[..])
    }
}
