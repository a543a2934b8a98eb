//! Refuses options that are out of range, or that cannot work together or with H.

use super::evidence::holds_required_entries;
use super::likelihood::NoiseModel;
use super::options::{ITERATION_LIMIT, Options};
use super::prior::Prior;
use crate::matrix::Layout;
use crate::{Algorithm, Error};
use std::collections::BTreeMap;

/// Each value costs an exponential for every entry in every iteration.
const LONGEST_ALPHABET: usize = 4096;
/// Beside the largest weight, a smaller one that is not 0 would be lost to rounding.
const WEIGHT_RANGE: f64 = 1e30;

const WITH_LAMBDA: &str = "cannot be given with `lambda`, which is one probability for all entries";

impl Options {
    pub(crate) fn check(&self) -> Result<(), Error> {
        type Rule = (fn(f64) -> bool, &'static str);
        let share: Rule =
            (|v| v > 0.0 && v < 1.0, "the share of non-zeros, strictly between 0 and 1");
        let positive: Rule = (|v| v > 0.0, "finite and above 0");
        let not_negative: Rule = (|v| v >= 0.0, "finite and 0 or more");
        let rules = [
            ("lambda", self.lambda, share),
            ("sigma2", self.sigma2, not_negative),
            ("slab_variance", self.slab_variance, positive),
            ("tolerance", self.tolerance, not_negative),
            ("target_mse", self.target_mse, not_negative),
        ];
        for (field, value, (holds, wanted)) in rules {
            if let Some(value) = value.filter(|&value| !(value.is_finite() && holds(value))) {
                return Err(Error::invalid(field, format!("is {value:?}; it must be {wanted}")));
            }
        }
        self.check_values()?;
        self.check_pairs()?;
        match self.max_iterations {
            Some(count) if !(1..=ITERATION_LIMIT).contains(&count) => Err(Error::invalid(
                "max_iterations",
                format!("is {count}; it must be from 1 to {ITERATION_LIMIT}"),
            )),
            _ => Ok(()),
        }
    }

    fn check_values(&self) -> Result<(), Error> {
        self.weights.as_deref().map_or(Ok(()), check_weights)?;
        if let Some([low, high]) = self.saturation_limits() {
            let is_finite = self.clip.iter().flatten().flatten().all(|limit| limit.is_finite());
            if !(is_finite && low < high) {
                return Err(Error::invalid(
                    "clip",
                    format!(
                        "has the low limit {low} at [0] and the high limit {high} at [1]; they must be finite or null, and the low one below the high one"
                    ),
                ));
            }
        }
        let Some(alphabet) = &self.alphabet else { return Ok(()) };
        if !(1..=LONGEST_ALPHABET).contains(&alphabet.len()) {
            return Err(Error::invalid(
                "alphabet",
                format!("has {} values; it must have from 1 to {LONGEST_ALPHABET}", alphabet.len()),
            ));
        }
        for (i, value) in alphabet.iter().enumerate() {
            let problem = match self.prior {
                _ if !value.norm_sqr().is_normal() => {
                    "it lists the non-zeros, so each must be finite and not 0"
                }
                Some(Prior::Nonnegative) if value.im != 0.0 || value.re < 0.0 => {
                    "with `prior: nonnegative` each must be real and above 0"
                }
                Some(Prior::Real) if value.im != 0.0 => "with `prior: real` each must be real",
                _ => continue,
            };
            let shown = if value.im == 0.0 { value.re.to_string() } else { value.to_string() };
            return Err(Error::invalid("alphabet", format!("has {shown} at [{i}]; {problem}")));
        }
        Ok(())
    }

    fn check_pairs(&self) -> Result<(), Error> {
        let has_alphabet = self.alphabet.is_some();
        let scales = self.scale_columns == Some(true);
        let has_limits = self.saturation_limits().is_some();
        let noise = self.likelihood();
        let beside_classes = [
            ("sigma2", self.sigma2.is_some()),
            ("clip", has_limits),
            ("alphabet", has_alphabet),
            ("prior", self.prior.is_some_and(|prior| prior != Prior::Signed)),
            ("joint_support", self.joint_support),
        ];
        if let Some((field, _)) = beside_classes.iter().find(|field| noise.has_classes && field.1) {
            return Err(Error::invalid(field, "does not work as given with `noise: logistic`"));
        }
        if let Some(field) = super::plan::unsupported_field(self) {
            return Err(Error::invalid(
                field,
                format!("does not work with the algorithm `{}`; use `auto`", self.algorithm),
            ));
        }
        let (field, problem) = if has_alphabet && self.slab_variance.is_some() {
            ("slab_variance", "cannot be given with `alphabet`, whose values fix it")
        } else if has_alphabet && scales {
            ("scale_columns", "cannot be set with `alphabet`, whose values are those of x itself")
        } else if self.support_prior.is_some() && self.lambda.is_some() {
            ("support_prior", WITH_LAMBDA)
        } else if self.has_correlated_noise() && (has_limits || self.joint_support) {
            let field = if has_limits { "clip" } else { "joint_support" };
            (field, "does not work with `noise: correlated`")
        } else if !noise.determines_scale && has_limits {
            ("clip", "has no meaning with `noise: sign`")
        } else if noise.has_fixed_variance && self.sigma2.is_some() {
            ("sigma2", "has no meaning with `noise: poisson`, where a count's variance is its mean")
        } else {
            return Ok(());
        };
        Err(Error::invalid(field, problem))
    }

    /// The wavelet prior and tones have no spike and no slab, and one algorithm each.
    pub(crate) fn check_for_basis(&self, is_image: bool, has_tones: bool) -> Result<(), Error> {
        let of_slab = [
            ("lambda", self.lambda.is_some()),
            ("support_prior", self.support_prior.is_some()),
            ("groups", self.groups.is_some()),
            ("slab_variance", self.slab_variance.is_some()),
            ("alphabet", self.alphabet.is_some()),
            ("scale_columns", self.scale_columns == Some(true)),
            ("target_mse", self.target_mse.is_some()),
        ];
        let of_image = [
            ("joint_support", self.joint_support),
            ("noise", !self.likelihood().determines_scale || self.has_correlated_noise()),
        ];
        let of_tones = [
            ("prior", self.prior.is_some_and(|prior| prior != Prior::Signed)),
            ("noise", self.noise_model() != NoiseModel::Gaussian),
            ("clip", self.saturation_limits().is_some()),
            ("intercept", self.intercept),
            ("covariates", self.covariates.is_some()),
        ];
        let bases = [
            (is_image, "wavelet", Algorithm::Fista, &of_image[..], "`haar` or `dct`"),
            (has_tones, "tones", Algorithm::Nomp, &of_tones[..], "`fourier`"),
        ];
        for (is_named, basis, algorithm, refused, others) in bases {
            let given = of_slab.iter().chain(refused).find(|field| is_named && field.1);
            let (field, problem) = if !is_named && self.algorithm == algorithm {
                ("algorithm", format!("is `{algorithm}`, which needs `basis: {basis}`"))
            } else if is_named && ![Algorithm::Auto, algorithm].contains(&self.algorithm) {
                let named = self.algorithm;
                (
                    "algorithm",
                    format!("is `{named}`, which does not work with `basis: {basis}`; use `auto`"),
                )
            } else if let Some(&(field, _)) = given {
                (
                    field,
                    format!(
                        "does not work as given with `basis: {basis}`; leave it out, or name {others}"
                    ),
                )
            } else {
                continue;
            };
            return Err(Error::invalid(field, problem));
        }
        if has_tones && self.has_uneven_gaps {
            let problem = "leaves out different rows of each vector, which `basis: tones` does not allow with `joint_support`; give those rows `weights` of 0";
            return Err(Error::invalid("missing", problem));
        }
        Ok(())
    }

    /// For a batch in which each vector has a `support_prior` of its own.
    pub(crate) fn check_own_priors(&self) -> Result<(), Error> {
        if self.joint_support {
            let problem = "has a row for each vector, but under `joint_support` they have one support; give one row";
            return Err(Error::invalid("support_prior", problem));
        }
        self.lambda.map_or(Ok(()), |_| Err(Error::invalid("support_prior", WITH_LAMBDA)))
    }

    /// `groups` has a label for each of the layout's columns.
    pub(crate) fn check_support_prior(&self, layout: &Layout) -> Result<(), Error> {
        let Some(given) = &self.support_prior else { return Ok(()) };
        let refuse = |problem: String| Err(Error::invalid("support_prior", problem));
        if given.len() != layout.cols {
            return refuse(format!(
                "has {} values, but H has {} columns",
                given.len(),
                layout.cols
            ));
        }
        if let Some(k) = given.iter().position(|own| !(0.0..=1.0).contains(own)) {
            return refuse(format!("has {:?} at [{k}]; each must be from 0 to 1", given[k]));
        }
        let mut firsts = BTreeMap::new();
        for (k, label) in self.groups.iter().flatten().enumerate() {
            let first = *firsts.entry(label).or_insert(k);
            if given[k] != given[first] {
                return refuse(format!(
                    "has {:?} at [{first}] and {:?} at [{k}], which `groups` puts together; give all entries of a group its one probability",
                    given[first], given[k]
                ));
            }
        }
        let samples = self.algorithm == Algorithm::Gibbs && self.shared_support().is_none();
        if samples && !holds_required_entries(layout, self) {
            return refuse(format!(
                "is 1 for {} entries, which is more than `gibbs` can hold on this H; use `auto`",
                self.required_entries()
            ));
        }
        Ok(())
    }

    /// `is_complex` is of the problem, whose H has this `layout`.
    pub(crate) fn check_against(&self, layout: &Layout, is_complex: bool) -> Result<(), Error> {
        let Layout { rows, cols, .. } = *layout;
        if let Some(labels) = self.groups.as_ref().filter(|labels| labels.len() != cols) {
            let problem = format!("has {} labels, but H has {cols} columns", labels.len());
            return Err(Error::invalid("groups", problem));
        }
        self.check_support_prior(layout)?;
        self.covariates.iter().try_for_each(|given| given.check(rows, is_complex))?;
        if let Some(weights) = self.weights.as_ref().filter(|weights| weights.len() != rows) {
            return Err(Error::invalid(
                "weights",
                format!("has {} values, but H has {rows} rows", weights.len()),
            ));
        }
        if is_complex && self.noise_model() == NoiseModel::Poisson {
            return Err(Error::invalid("noise", "is `poisson`, which needs a real H and y"));
        }
        if self.likelihood().has_classes && (is_complex || layout.is_composed()) {
            let needed = if is_complex { "a real H and y" } else { "a smaller H under a `basis`" };
            return Err(Error::invalid("noise", format!("is `logistic`, which needs {needed}")));
        }
        if !is_complex && self.alphabet.iter().flatten().any(|value| value.im != 0.0) {
            return Err(Error::invalid("y", "must be given as complex, because `alphabet` is"));
        }
        Ok(())
    }
}

fn check_weights(weights: &[f64]) -> Result<(), Error> {
    let refuse = |m: usize, why: &str| {
        Err(Error::invalid("weights", format!("has {:?} at [{m}]; {why}", weights[m])))
    };
    if let Some(m) = weights.iter().position(|weight| !(weight.is_finite() && *weight >= 0.0)) {
        return refuse(m, "each must be finite and 0 or more");
    }
    let largest = weights.iter().copied().fold(0.0, f64::max);
    if let Some(m) =
        weights.iter().position(|&weight| weight > 0.0 && weight < largest / WEIGHT_RANGE)
    {
        return refuse(m, "that is below 10⁻³⁰ of the largest, so give 0 to drop the row");
    }
    if largest == 0.0 {
        return Err(Error::invalid("weights", "has no value above 0, so no row is left"));
    }
    Ok(())
}
