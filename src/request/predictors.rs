//! A table's columns as the model takes them: some as covariates, each of categories as 0/1 columns,
//! and none whose gaps would cost most of the rows.

use super::settings::Settings;
use super::table::listed;
use crate::failure::{Failure, Result, quoted};
use crate::format::{Array, Header, Variable, is_missing_level, is_number, level_name};
use crate::memory::Lease;
use num_complex::Complex64;

/// Gaps in the predictors may cost this share of the rows.
const MOST_SKIPPED: f64 = 0.5;
/// A column that alone has gaps in this share of the rows is named in a note.
const COSTLY: f64 = 0.1;

pub(super) struct Predictors {
    pub h: Variable,
    pub covariates: Option<Variable>,
    /// For each of H's columns, the table's that it came from, if any came from one of categories.
    pub groups: Option<Array>,
}

/// An array whose columns have names.
#[derive(Clone, Copy)]
struct Table<'a> {
    variable: &'a Variable,
    array: &'a Array,
    header: &'a Header,
}

/// One of the table's columns, or its indicator of one level.
#[derive(Clone, Copy)]
struct Term {
    column: usize,
    level: Option<usize>,
}

impl Predictors {
    pub fn of(
        h: &Variable,
        settings: &Settings,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let whole = || Self { h: h.clone(), covariates: None, groups: None };
        let Some(table) = Table::of(h) else {
            return if h.array.is_ok() {
                refuse_names(settings).map(|()| whole())
            } else {
                Ok(whole())
            };
        };
        let free = table.named(settings.covariate_variables.iter().flat_map(|names| &names.0))?;
        let mut columns = Vec::from_iter((0..table.array.cols).filter(|k| !free.contains(k)));
        if !settings.encodes_categories() {
            let of_text = Vec::from_iter(columns.extract_if(.., |&mut k| table.is_category(k)));
            let advice = "to use them, set `categories` to `encode`";
            notes.extend(
                table
                    .names(&of_text)
                    .map(|names| format!("skipped the categories in {names}; {advice}")),
            );
        }
        let constant = Vec::from_iter(columns.extract_if(.., |&mut k| table.levels(k).len() == 1));
        let of_constant = |names| format!("left out {names}, with the same text in every row");
        notes.extend(table.names(&constant).map(of_constant));
        notes.extend(table.notes_on_levels(&[&columns[..], &free].concat()));
        if settings.skips_missing() {
            table.drop_costly(&mut columns, lease, notes)?;
        }
        if columns.is_empty() {
            let of_free = table.names(&free).map(|names| format!("took {names} as covariates"));
            let reasons = Vec::from_iter(notes.iter().cloned().chain(of_free)).join("; ");
            let problem = format!("has no column left to serve as H ({reasons})");
            return Err(Failure::field("data", problem));
        }
        let is_encoded = columns.iter().any(|&k| table.is_category(k));
        if columns.len() == table.array.cols && !is_encoded {
            return Ok(whole());
        }
        let terms = Vec::from_iter(columns.iter().flat_map(|&k| table.terms(k)));
        let group = |_, k: usize| Complex64::from(terms[k].column as f64);
        let groups = is_encoded.then(|| Array::from_fn((1, terms.len()), false, lease, group));
        let covariates = (!free.is_empty()).then(|| table.covariates(&free, settings, lease));
        Ok(Self {
            covariates: covariates.transpose()?.map(|own| Variable { notes: Vec::new(), ..own }),
            groups: groups.transpose()?,
            h: table.with(terms, lease)?,
        })
    }
}

/// Where H is no table, nothing can name its columns.
pub(super) fn refuse_names(settings: &Settings) -> Result<()> {
    if settings.covariate_variables.as_ref().is_none_or(|names| names.0.is_empty()) {
        return Ok(());
    }
    let problem = "names columns of a table, and H is none with a header; give `covariates`";
    Err(Failure::field("covariate_variables", problem))
}

/// The field `covariates`, with any categories as 0/1 columns.
pub(super) fn given_covariates(
    given: &Variable,
    settings: &Settings,
    lease: &Lease,
    notes: &mut Vec<String>,
) -> Result<Variable> {
    let Some(table) = Table::of(given) else { return Ok(given.clone()) };
    let columns = Vec::from_iter(0..table.array.cols);
    notes.extend(table.notes_on_levels(&columns));
    table.covariates(&columns, settings, lease)
}

impl<'a> Table<'a> {
    fn of(variable: &'a Variable) -> Option<Self> {
        Some(Self {
            variable,
            array: variable.array.as_ref().ok()?,
            header: variable.header.as_ref()?,
        })
    }

    fn levels(&self, column: usize) -> &'a [String] {
        &self.header.levels[column]
    }

    fn is_category(&self, column: usize) -> bool {
        !self.levels(column).is_empty()
    }

    /// For the levels of these `columns` that may not have been meant as such.
    fn notes_on_levels(&self, columns: &[usize]) -> impl Iterator<Item = String> + use<> {
        let having = |holds: fn(&str) -> bool| {
            let has_one = |&k: &usize| self.levels(k).iter().any(|own| holds(own));
            self.names(&Vec::from_iter(columns.iter().copied().filter(has_one)))
        };
        let of_gaps = |names| format!("took a gap in {names} as one more level, and kept its row");
        let of_numbers = |names| {
            format!(
                "took the numbers in {names} as levels, since there are texts among them; to fit a slope, replace those"
            )
        };
        [having(is_missing_level).map(of_gaps), having(is_number).map(of_numbers)]
            .into_iter()
            .flatten()
    }

    /// For a message, unless there are none.
    fn names(&self, columns: &[usize]) -> Option<String> {
        let names = Vec::from_iter(columns.iter().map(|&k| &self.header.names[k]));
        (!names.is_empty()).then(|| listed(&names))
    }

    /// The columns that `covariate_variables` has these names for.
    fn named(&self, wanted: impl Iterator<Item = &'a String>) -> Result<Vec<usize>> {
        let names = &self.header.names;
        let mut columns = Vec::new();
        for name in wanted {
            let problem = match Vec::from_iter((0..names.len()).filter(|&k| names[k] == *name))[..]
            {
                [column] if !columns.contains(&column) => {
                    columns.push(column);
                    continue;
                }
                [_] => " twice".into(),
                [] => format!(", which is not among the table's predictors: {}", listed(names)),
                _ => ", and several of the table's columns have that name; rename them".into(),
            };
            return Err(Failure::field(
                "covariate_variables",
                format!("has {}{problem}", quoted(name)),
            ));
        }
        Ok(columns)
    }

    fn terms(&self, column: usize) -> impl Iterator<Item = Term> + use<> {
        let count = self.levels(column).len();
        (0..count.max(1)).map(move |level| Term { column, level: (count > 0).then_some(level) })
    }

    /// A category's levels add up to a constant. Where the model has one already, the first level is
    /// the reference, and gets no column.
    fn covariates(
        &self,
        columns: &[usize],
        settings: &Settings,
        lease: &Lease,
    ) -> Result<Variable> {
        let mut has_constant = settings.intercept == Some(true);
        let mut terms = Vec::new();
        for &column in columns {
            let has_reference = has_constant && self.levels(column).len() > 1;
            terms.extend(self.terms(column).skip(has_reference.into()));
            has_constant |= self.is_category(column);
        }
        self.with(terms, lease)
    }

    /// Drops from `columns` those with the most gaps, until the others leave enough of the rows.
    fn drop_costly(
        &self,
        columns: &mut Vec<usize>,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let rows = self.array.rows;
        let _scratch = lease.split(8.0 * rows as f64)?;
        let gaps = |k: usize| (0..rows).filter(move |&m| self.array.get(m, k).is_nan());
        let mut counted = Vec::from_iter(columns.iter().map(|&k| (gaps(k).count(), k)));
        counted.retain(|&(count, _)| count > 0);
        counted.sort_unstable();
        let (mut is_skipped, mut skipped) = (vec![false; rows], 0);
        let (mut dropped, mut costly) = (Vec::new(), Vec::new());
        for (count, k) in counted {
            let more = gaps(k).filter(|&m| !is_skipped[m]).count();
            if (skipped + more) as f64 > MOST_SKIPPED * rows as f64 {
                dropped.push(k);
                continue;
            }
            gaps(k).for_each(|m| is_skipped[m] = true);
            skipped += more;
            costly.extend((count as f64 >= COSTLY * rows as f64 && count > 2).then_some(k));
        }
        dropped.sort_unstable();
        columns.retain(|k| dropped.binary_search(k).is_err());
        let of_dropped =
            |names| format!("left out {names}, whose gaps would have cost most of the {rows} rows");
        let of_costly = |names| {
            format!(
                "gaps cost {skipped} of the {rows} rows, above all those in {names}; fill or remove such columns to keep them"
            )
        };
        notes.extend(self.names(&dropped).map(of_dropped));
        notes.extend(self.names(&costly).map(of_costly));
        Ok(())
    }

    /// The table of these `terms`, in which a level's column is called `name=level`.
    fn with(&self, terms: Vec<Term>, lease: &Lease) -> Result<Variable> {
        let Self { variable, array, header } = *self;
        let name = |&Term { column, level }: &Term| match level {
            Some(level) => {
                format!("{}={}", header.names[column], level_name(self.levels(column), level))
            }
            None => header.names[column].clone(),
        };
        lease.take(terms.iter().map(|term| 5.0 * (name(term).len() + 32) as f64).sum())?;
        // Each of the table's columns has one value in a row, at or after the place of its first term.
        let firsts = terms.chunk_by(|a, b| a.column == b.column).scan(0, |place, own| {
            *place += own.len();
            Some((*place - own.len(), own[0]))
        });
        let firsts = Vec::from_iter(firsts);
        let entry = |m: usize, &(place, Term { column, level }): &(usize, Term)| {
            let value = array.get(m, column);
            let Some(first) = level.filter(|_| !value.is_nan()) else {
                return Some(Ok((m, place, value)));
            };
            (value.re as usize).checked_sub(first).map(|step| Ok((m, place + step, Complex64::ONE)))
        };
        let shape = (array.rows, terms.len());
        let values = if 4 * firsts.len() < terms.len() {
            let entries =
                (0..array.rows).flat_map(|m| firsts.iter().filter_map(move |own| entry(m, own)));
            Array::sparse(shape, array.complex, (array.rows * firsts.len(), entries), lease)?
        } else {
            Array::from_fn(shape, array.complex, lease, |m, k| {
                let value = array.get(m, terms[k].column);
                let level = terms[k].level.filter(|_| !value.is_nan());
                level.map_or(value, |level| f64::from(value.re as usize == level).into())
            })?
        };
        let header = Header {
            names: terms.iter().map(name).collect(),
            levels: vec![Vec::new(); terms.len()],
            other_rows: Vec::new(),
            note: None,
        };
        let values = values.with_places_of(array, move |m, k| (m, terms[k].column));
        let mut notes = variable.notes.clone();
        notes.retain(|note| Some(note) != self.header.note.as_ref());
        Ok(Variable { array: Ok(values), header: Some(header), notes, ..variable.clone() })
    }
}
