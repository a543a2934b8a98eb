//! Arrays with a value for each output or each measured one, as the lists that a task holds.

use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::matrix::implicit::Sampling;
use crate::matrix::shape::{long, written};
use crate::memory::Lease;
use crate::request::settings::VectorsIn;
use crate::request::vectors::Count;
use std::collections::BTreeSet;

pub(in crate::request) struct Outputs<'a> {
    pub sampling: &'a Sampling,
    /// Whether the whole output array may be given. Under `rows`, its order would be in doubt.
    pub takes_whole: bool,
}

#[derive(Clone, Copy)]
enum Holds {
    Measured,
    Whole,
}

impl Outputs<'_> {
    /// The `variable` with a row for each vector and a column for each measurement.
    pub fn measured(
        &self,
        field: &str,
        variable: &Variable,
        count: Count,
        lease: &Lease,
    ) -> Result<Variable> {
        let Ok(array) = &variable.array else { return Ok(variable.clone()) };
        let rows = self.sampling.layout.rows;
        if variable.may_start_with_header && array.size() == rows + 1 {
            return Ok(variable.clone());
        }
        let sides = array.sides();
        let in_columns = match (count, &sides[..]) {
            (Count::Batch(Some(layout)), [_, _]) => layout == VectorsIn::Columns,
            (Count::Batch(None), &[down, across]) => {
                match [down, across].map(|len| self.holds(&[len]).is_some()) {
                    [true, true] if !array.is_vector() => {
                        let problem = format!(
                            "is {down}×{across}, which could be read either way; set `ys_layout` to `rows` or `columns`"
                        );
                        return Err(Failure::field(field, problem));
                    }
                    [fits_down, fits_across] => fits_down && !fits_across,
                }
            }
            _ => false,
        };
        let each = match count {
            Count::One => &sides[..],
            Count::Batch(_) if in_columns => &sides[..1],
            Count::Batch(_) => &sides[1..],
        };
        let holds = self.holds(each).ok_or_else(|| self.misfit(field, each, count))?;
        let len: usize = each.iter().product();
        let vectors = array.size() / len;
        let shapes = self.sampling.shapes;
        let place = |m: usize| match holds {
            Holds::Measured => m,
            Holds::Whole => {
                m / (rows / shapes.coils) * shapes.output.len() + self.sampling.output(m)
            }
        };
        let source = |vector: usize, m: usize| match in_columns {
            true => place(m) * vectors + vector,
            false => vector * len + place(m),
        };
        let entry = |vector: usize, m: usize| array.flat(source(vector, m));
        let mut listed = Array::from_fn((vectors, rows), array.complex, lease, entry)?;
        // A message tells only of the first value that is not finite.
        if let Some(i) = (0..listed.size()).find(|&i| !listed.flat(i).is_finite()) {
            let first = source(i / rows, i % rows);
            let place = array.place(first / array.cols, first % array.cols);
            listed = listed.with_places(move |vector, m| match vector * rows + m == i {
                true => place.clone(),
                false => format!("measured value [{m}]"),
            });
        }
        Ok(Variable { array: Ok(listed), may_start_with_header: false, ..variable.clone() })
    }

    fn holds(&self, sides: &[usize]) -> Option<Holds> {
        let shapes = self.sampling.shapes;
        let is_like = |each: &[usize]| {
            let len: usize = each.iter().product();
            let forms = [
                [&[shapes.coils], each].concat(),
                vec![shapes.coils, len],
                vec![shapes.coils * len],
            ];
            forms.iter().any(|form| long(form) == long(sides))
        };
        let measured = self.sampling.layout.rows / shapes.coils;
        if self.takes_whole && is_like(shapes.output.given()) {
            return Some(Holds::Whole);
        }
        // Whole lines, or a block, may keep their shape.
        let block = || {
            let coordinates = |axis: usize| {
                (0..measured).map(move |m| shapes.output.point(self.sampling.output(m))[axis])
            };
            let sides = [0, 1, 2].map(|axis| coordinates(axis).collect::<BTreeSet<_>>().len());
            sides.iter().product::<usize>() == measured && is_like(&sides)
        };
        let has_count = sides.iter().product::<usize>() == self.sampling.layout.rows;
        (has_count && (is_like(&[measured]) || (self.takes_whole && block())))
            .then_some(Holds::Measured)
    }

    fn misfit(&self, field: &str, sides: &[usize], count: Count) -> Failure {
        let shapes = self.sampling.shapes;
        let coils = if shapes.coils > 1 { format!("{}×", shapes.coils) } else { String::new() };
        let measured = self.sampling.layout.rows / shapes.coils;
        let found = written(&if long(sides).len() > 1 {
            sides.to_vec()
        } else {
            vec![sides.iter().product()]
        });
        let each = if count == Count::One { "" } else { " a vector" };
        let wanted = match self.takes_whole {
            true if measured == shapes.output.len() => {
                format!("the operator's output is {coils}{}", shapes.output)
            }
            true => format!(
                "it must be the whole output, {coils}{}, or the {coils}{measured} values that `mask` marks",
                shapes.output
            ),
            false => format!(
                "it must be the {coils}{measured} values that `rows` lists, of an output of {coils}{}",
                shapes.output
            ),
        };
        let advice = if shapes.coils > 1 && sides.last() == Some(&shapes.coils) {
            "; move the coils from the last axis to the first"
        } else {
            ""
        };
        Failure::field(field, format!("has the shape {found}{each}, but {wanted}{advice}"))
    }
}
