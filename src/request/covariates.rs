//! The covariates of a request: the field `covariates`, or some columns of H's table.

use super::arrays::ArrayField;
use super::choose::{self, Role};
use super::draft::Draft;
use super::gaps::{self, Blanks};
use super::predictors;
use crate::Covariates;
use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::memory::Lease;

const FIELD: &str = ArrayField::COVARIATES.name;

impl Draft {
    /// With a row for each of so many measurements, and their names. Rows with a gap join the `blanks`.
    pub(super) fn covariates(
        &self,
        of_table: Option<Variable>,
        rows: usize,
        blanks: &mut Blanks,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<Option<(Array, Option<Vec<String>>)>> {
        let mut variable = match (self.inputs.get(ArrayField::COVARIATES), of_table) {
            (Some(_), Some(_)) => {
                return Err(Failure::field(
                    FIELD,
                    "and `covariate_variables` cannot both be given",
                ));
            }
            (Some(input), None) => {
                let given = choose::one(input, &Role::covariates(), Some(rows))?;
                predictors::given_covariates(given, &self.settings, lease, notes)?
            }
            (None, Some(variable)) => variable,
            (None, None) => return Ok(None),
        };
        let array = choose::readable(FIELD, &variable)?;
        if array.is_vector() && array.rows != rows && array.cols == rows {
            let column = Array::from_fn((rows, 1), array.complex, lease, |m, _| array.get(0, m))?;
            variable = Variable { array: Ok(column), header: None, ..variable };
        } else if array.rows != rows && array.axes.is_none() {
            let advice = if array.cols == rows { "; it looks transposed" } else { "" };
            let problem = format!("is {}, but H has {rows} rows{advice}", array.shape());
            return Err(Failure::field(FIELD, problem));
        }
        if self.settings.skips_missing() {
            variable = blanks.fill(FIELD, &variable, lease, notes)?;
        }
        let checked = choose::finite(FIELD, &variable, notes);
        let (array, _) = checked.map_err(|failure| gaps::hint_if_any(failure, &variable))?;
        Covariates::check_count(array.cols, rows)?;
        // The solver holds them as dense and complex.
        lease.take(16.0 * array.size() as f64)?;
        Ok(Some((array, variable.header.map(|header| header.names))))
    }
}
