//! The checks that turn a [`Draft`] into a [`Task`].

use super::arrays::{ArrayField, ByField};
use super::by_entry::Entries;
use super::choose::{self, Expect, Input, Role};
use super::draft::Draft;
use super::gaps::Blanks;
use super::operator::{Given, Outputs, sides_of_each};
use super::predictors::Predictors;
use super::recipe::{MatrixInfo, Source};
use super::settings::{Settings, VectorsIn};
use super::task::Task;
use super::vectors::{Count, Side};
use super::{gaps, predictors, response, table};
use crate::failure::{Code, Failure, Result};
use crate::format::Variable;
use crate::matrix::Shape;
use crate::memory::Lease;
use crate::{Basis, NoiseModel, Precision};
use std::borrow::Cow;
use std::sync::Arc;

impl Draft {
    /// `stored` describes the matrix that `matrix_id` names.
    pub fn check(self, expect: Expect, stored: Option<MatrixInfo>, lease: &Lease) -> Result<Task> {
        self.settings.options()?;
        let h_input = self.matrix_input()?;
        let (y_input, expect) = self.measurements_input(expect)?;

        let mut notes = self.notes.clone();
        let h_role = Role::matrix("h_variable", self.settings.h_variable.as_deref());
        let y_role = Role::measurements(expect, self.settings.y_variable.as_deref());
        let is_one_file = h_input.is_some_and(|h_input| std::ptr::eq(h_input, y_input));
        let table = if is_one_file { table::split(y_input, &self.settings, lease)? } else { None };
        let (h, y) = match (&table, h_input) {
            (Some([h, y]), _) => (Some(h), y),
            (None, Some(h_input)) => {
                let (h, y) = choose::pair((h_input, &h_role), (y_input, &y_role), &mut notes)?;
                (Some(h), y)
            }
            (None, None) => (None, choose::one(y_input, &y_role, stored.map(|info| info.rows))?),
        };
        let (h, of_table, groups) = match h {
            Some(h) => {
                let Predictors { h, covariates, groups } =
                    Predictors::of(h, &self.settings, lease, &mut notes)?;
                (Some(h), covariates, groups)
            }
            None => predictors::refuse_names(&self.settings).map(|()| (None, None, None))?,
        };
        // With a basis the entries are coefficients, which the columns' names are not about.
        let header = h.as_ref().and_then(|h| h.header.clone());
        let header = header.filter(|_| self.settings.basis.is_none());
        let mut blanks = Blanks::default();
        let checked = |mut h: Variable| {
            if self.settings.skips_missing() {
                h = blanks.fill("h", &h, lease, &mut notes)?;
            }
            choose::finite("h", &h, &mut notes).map_err(|failure| gaps::hint_if_any(failure, &h))
        };
        let h = h.map(checked).transpose()?;
        let count = self.count(expect, y_input, y);
        let batch = count != Count::One;
        let field = if batch { "ys" } else { "y" };
        // Why y cannot be read goes before what its shape would have told.
        choose::readable(field, y)?;
        let mut arrays = ByField::default();
        let mut settings = self.settings.clone();
        let given = Given::of(&self.settings, &self.inputs, &mut notes)?;
        let describe = |given: &Given| {
            given.describe(&mut settings, sides_of_each(y, count), &mut arrays, lease).map(Arc::new)
        };
        let operator = given.as_ref().map(describe).transpose()?;
        let outputs = operator.as_ref().zip(given).map(|(operator, given)| Outputs {
            sampling: &operator.sampling,
            takes_whole: !given.lists_rows(),
        });
        let info = h.as_ref().map(|(array, survey)| MatrixInfo::of(array, *survey));
        let info = info.or(operator.as_deref().map(MatrixInfo::of_operator)).or(stored);

        let side = Side { field, len: info.map(|info| info.rows), name: "rows" };
        let (y, y_count) = measured(outputs.as_ref(), side.field, y, count, lease)?;
        let y = response::prepared(field, &y, &self.settings, lease, &mut notes)?;
        let ys = match gaps::split(&y, lease)? {
            Some([filled, gaps]) if self.settings.skips_missing() => {
                let ys = side.vectors(&filled, y_count, lease, &mut notes)?;
                arrays.set(ArrayField::GAPS, side.vectors(&gaps, y_count, lease, &mut Vec::new())?);
                ys
            }
            Some(_) => {
                side.vectors(&y, y_count, lease, &mut notes).map_err(gaps::hint_at_skipping)?
            }
            None => side
                .vectors(&y, y_count, lease, &mut notes)
                .map_err(|failure| hint_at_transposing(failure, &y, info))?,
        };
        let covariates = self.covariates(of_table, ys.cols, &mut blanks, lease, &mut notes)?;
        let (covariates, covariate_names) = covariates.unzip();
        notes.extend(gaps::note_on_readings(&y, batch, blanks.0.is_some()));
        let with_blanks = blanks.added_to(arrays.get(ArrayField::GAPS), &ys, lease)?;
        let derived = [
            (ArrayField::GAPS, with_blanks),
            (ArrayField::COVARIATES, covariates),
            (ArrayField::GROUPS, groups),
        ];
        for (field, array) in derived {
            array.into_iter().for_each(|array| arrays.set(field, array));
        }
        let has_weights = self.inputs.get(ArrayField::WEIGHTS).is_some();
        if self.settings.noise == Some(NoiseModel::Poisson) && !batch && !has_weights {
            refuse_negative("y", &y, "with `noise: poisson` each must be 0 or more")?;
        }

        let own = h
            .map(|(array, _)| Source::Inline(array.into()))
            .or(operator.clone().map(Source::Operator));
        let (source, info) = self.source(own, info, ys.cols)?;
        let shape =
            settings.sides().map(|sides| Shape::of_columns(sides, info.cols)).transpose()?;
        if !batch && self.settings.joint_support == Some(true) {
            return Err(Failure::field("joint_support", "needs a batch; give `ys`"));
        }
        if !batch && self.settings.vectors.is_some() {
            return Err(Failure::field("vectors", "needs a batch; give `ys`"));
        }
        let lists = [
            (ArrayField::WEIGHTS, Role::weights(), Some(info.rows)),
            (ArrayField::ALPHABET, Role::alphabet(), None),
        ];
        for (field, role, len) in lists {
            let Some(input) = self.inputs.get(field) else { continue };
            let side = Side { field: field.name, len, name: "rows" };
            let outputs = outputs.as_ref().filter(|_| len.is_some());
            let variable = choose::one(input, &role, len.filter(|_| outputs.is_none()))?;
            let (variable, count) = measured(outputs, field.name, variable, Count::One, lease)?;
            if field == ArrayField::WEIGHTS {
                refuse_negative(field.name, &variable, "each must be 0 or more")?;
            }
            arrays.set(field, side.vectors(&variable, count, lease, &mut notes)?);
        }
        if arrays.get(ArrayField::WEIGHTS).is_some_and(|weights| weights.complex) {
            return Err(Failure::field("weights", "is complex; each must be real, and 0 or more"));
        }
        let entries = Entries { count, vectors: ys.rows, len: info.cols, shape, lease };
        if let Some(input) = self.inputs.get(ArrayField::X_TRUE) {
            arrays.set(ArrayField::X_TRUE, entries.truths(input, &mut notes)?);
        }
        if let Some(input) = self.inputs.get(ArrayField::SUPPORT_PRIOR) {
            let (field, priors) = entries.priors(input, &mut notes)?;
            arrays.set(field, priors);
        }
        if let Some(input) = self.inputs.get(ArrayField::GROUPS) {
            arrays.set(ArrayField::GROUPS, entries.groups(input, &mut notes)?);
        }
        let task = Task {
            settings,
            source,
            info,
            ys,
            arrays,
            batch,
            names: header.map(|header| header.names),
            covariate_names: covariate_names.flatten(),
            notes,
            fallback_memory: 0,
            part: None,
        };
        task.wanted()?;
        let options = task.options()?;
        options.check()?;
        options.check_for_basis(task.has_basis(Basis::Wavelet), task.has_basis(Basis::Tones))?;
        options.check_against(&info.layout(info.complex, Precision::F64), task.is_complex())?;
        if task.arrays.get(ArrayField::SUPPORT_PRIORS).is_some() {
            options.check_own_priors()?;
        }
        Ok(task)
    }

    fn matrix_sources(&self) -> usize {
        let has_h = self.inputs.get(ArrayField::H).is_some();
        let Settings { seed, matrix_id, operator, .. } = &self.settings;
        let given = [has_h, seed.is_some(), matrix_id.is_some(), operator.is_some()];
        given.into_iter().filter(|&given| given).count()
    }

    /// The input that holds H, unless H is seeded, stored or an operator.
    fn matrix_input(&self) -> Result<Option<&Input>> {
        match (self.matrix_sources(), self.inputs.get(ArrayField::DATA)) {
            (0, Some(data)) => Ok(Some(data)),
            (1, _) => Ok(self.inputs.get(ArrayField::H)),
            _ => Err(Code::InvalidField
                .because("give exactly one of `h`, `seed`, `matrix_id` and `operator`")),
        }
    }

    /// The input that holds the measurements, and what its name says of their count.
    fn measurements_input(&self, expect: Expect) -> Result<(&Input, Expect)> {
        let data = self.inputs.get(ArrayField::DATA);
        let named = match (self.inputs.get(ArrayField::Y), self.inputs.get(ArrayField::YS), expect)
        {
            (Some(_), Some(_), _) => Err(Failure::field("y", "and `ys` cannot both be given")),
            (Some(_), _, Expect::Batch) => {
                Err(Failure::field("y", "is for /recover; a batch takes `ys`"))
            }
            (_, Some(_), Expect::One) => {
                Err(Failure::field("ys", "is for /recover/batch; here give `y`"))
            }
            (Some(y), None, _) => Ok((y, Expect::One)),
            (None, Some(ys), _) => Ok((ys, Expect::Batch)),
            (None, None, _) => {
                let name = if expect == Expect::Batch { "ys" } else { "y" };
                return Ok((data.ok_or_else(|| Failure::field(name, "is missing"))?, expect));
            }
        }?;
        if data.is_some() && self.matrix_sources() > 0 && self.settings.operator.is_none() {
            return Err(Failure::field(
                "data",
                "is not needed, since H and y are both given apart from it",
            ));
        }
        Ok(named)
    }

    fn count(&self, expect: Expect, input: &Input, y: &Variable) -> Count {
        let is_table = y.array.as_ref().is_ok_and(|array| !array.is_vector());
        // An operator's one vector may have any shape.
        let looks_like_batch = (is_table && self.settings.operator.is_none())
            || y.own_name().eq_ignore_ascii_case("ys");
        if expect == Expect::One || (expect == Expect::Either && !looks_like_batch) {
            return Count::One;
        }
        Count::Batch(self.settings.ys_layout.or((!input.from_file).then_some(VectorsIn::Rows)))
    }

    /// Where H comes from, and its size. `own` is what the request itself holds, and `rows` is the length of y.
    fn source(
        &self,
        own: Option<Source>,
        info: Option<MatrixInfo>,
        rows: usize,
    ) -> Result<(Source, MatrixInfo)> {
        if let Some(seed) = self.settings.seed {
            let Some(k @ 1..) = self.settings.k else {
                return Err(Failure::field("k", "must be given with `seed`, and be 1 or more"));
            };
            let cols = usize::try_from(k).unwrap_or(usize::MAX);
            return Ok((
                Source::Seed(seed),
                MatrixInfo { rows, cols, nonzeros: None, complex: false },
            ));
        }
        let info = info.ok_or_else(|| Failure::field("matrix_id", "needs a server; give `h`"))?;
        if let Some(k) = self.settings.k.filter(|&k| k != info.cols as u64) {
            let problem = format!("is {k}, but H has {} columns; it is only for `seed`", info.cols);
            return Err(Failure::field("k", problem));
        }
        let stored = || Source::Stored(self.settings.matrix_id.clone().unwrap_or_default());
        Ok((own.unwrap_or_else(stored), info))
    }
}

/// Through an operator, the measured values in a row for each vector. Otherwise the variable itself.
fn measured<'v>(
    outputs: Option<&Outputs<'_>>,
    field: &str,
    variable: &'v Variable,
    count: Count,
    lease: &Lease,
) -> Result<(Cow<'v, Variable>, Count)> {
    let Some(outputs) = outputs else { return Ok((Cow::Borrowed(variable), count)) };
    let listed = outputs.measured(field, variable, count, lease)?;
    let in_rows = if count == Count::One { count } else { Count::Batch(Some(VectorsIn::Rows)) };
    Ok((Cow::Owned(listed), in_rows))
}

/// For a table. The solver would refuse the same, by a place in the vector and not in the file.
fn refuse_negative(field: &str, variable: &Variable, rule: &str) -> Result<()> {
    let table = variable.array.iter().find(|array| array.has_places() && !array.complex);
    let Some(table) = table else { return Ok(()) };
    let negative = table.clone().into_nonzeros().find(|entry| entry.2.re < 0.0);
    negative.map_or(Ok(()), |(m, k, value)| {
        let place = table.place(m as usize, k as usize);
        Err(Code::InvalidField.because(format!("`{field}`: {place} is {}; {rule}", value.re)))
    })
}

fn hint_at_transposing(failure: Failure, y: &Variable, info: Option<MatrixInfo>) -> Failure {
    let (Ok(array), Some(info)) = (&y.array, info) else { return failure };
    let sides = [array.rows, array.cols];
    if !sides.contains(&info.cols) || sides.contains(&info.rows) {
        return failure;
    }
    failure.code.because(format!("{failure}; H looks transposed: it needs one row a measurement"))
}
