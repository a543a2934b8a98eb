//! A reply in memory, as the writers of files read it.

use super::stored_vector::{StoredVector, members};
use super::text::Text;
use super::{Results, Summary, Values, Vector, not_written};
use crate::failure::Result;
use crate::request::{Answer, Numbers, Outcome, Reply, ResultFields};
use bytes::Bytes;
use num_complex::Complex64;
use std::io::Write;

impl Results for Reply {
    fn is_batch(&self) -> bool {
        self.is_batch
    }

    fn count(&self) -> usize {
        self.outcomes.len()
    }

    fn first(&self) -> usize {
        self.first
    }

    fn fields(&self) -> Option<ResultFields> {
        self.fields
    }

    fn vector(&self, place: usize) -> Result<Result<Box<dyn Vector + '_>>> {
        vector(&self.outcomes[place])
    }
}

pub(super) fn vector(outcome: &Outcome) -> Result<Result<Box<dyn Vector + '_>>> {
    Ok(match outcome {
        Outcome::Recovered(answer) => Ok(Box::new(&**answer)),
        Outcome::Lean(json) => {
            let text = Text::whole(Bytes::from_owner(json.clone()));
            let members = members(&mut text.cursor(0), &[])?;
            StoredVector::new(text.into(), members, None)?.map(|vector| Box::new(vector) as _)
        }
        Outcome::Failed(error) => Err((**error).clone()),
    })
}

impl Vector for &Answer {
    fn summary(&self) -> Result<Summary> {
        let rest = &self.rest;
        let scalars = [
            rest.parameters.lambda,
            rest.parameters.sigma2,
            rest.parameters.slab_variance,
            rest.expected_error,
            rest.prediction_error,
            rest.iterations as f64,
            rest.converged.into(),
        ];
        Ok(Summary {
            scalars: scalars.map(Some),
            intercept: rest.intercept,
            codes: Some(rest.warnings.iter().map(|warning| warning.code.into()).collect()),
            shape: rest.shape.clone(),
        })
    }

    fn values(&self, name: &str) -> Result<Option<Values<'_>>> {
        Ok(values(self, name))
    }

    fn names(&self) -> Result<Option<Vec<String>>> {
        Ok(self.rest.names.clone())
    }

    fn covariate_names(&self) -> Result<Option<Vec<String>>> {
        Ok(self.rest.covariate_names.clone())
    }

    fn report(&self, out: &mut dyn Write) -> Result<()> {
        serde_json::to_writer(out, &self.rest).map_err(not_written)
    }
}

fn values<'a>(answer: &'a Answer, name: &str) -> Option<Values<'a>> {
    Some(match name {
        "x_hat" => numbers(&answer.x_hat),
        "x_mean" => numbers(&answer.x_mean),
        "signal" => numbers(answer.signal.as_ref()?),
        "covariate_coefficients" => numbers(answer.rest.covariate_coefficients.as_ref()?),
        "b_hat" => real(answer.b_hat.iter().map(|&active| active.into())),
        "mse" => real(answer.mse.iter().copied()),
        "llr" => real(answer.llr.iter().copied()),
        "outliers" => real(answer.rest.outliers.as_ref()?.iter().map(|&row| row as f64)),
        _ => return None,
    })
}

fn real<'a>(values: impl Iterator<Item = f64> + 'a) -> Values<'a> {
    Values { is_complex: false, each: Box::new(values.map(|re| Ok(re.into()))) }
}

fn numbers(numbers: &Numbers) -> Values<'_> {
    match numbers {
        Numbers::Real(re) => real(re.iter().copied()),
        Numbers::Complex { re, im } => {
            let each = re.iter().zip(im).map(|(&re, &im)| Ok(Complex64::new(re, im)));
            Values { is_complex: true, each: Box::new(each) }
        }
    }
}
