//! An operator's arrays as they came, and the signal's shape as they show it.

use super::spec::Described;
use crate::failure::{Failure, Result};
use crate::format::{Array, Variable};
use crate::matrix::Shape;
use crate::matrix::shape::{long, written};
use crate::memory::Lease;
use crate::request::arrays::{ArrayField, ByField};
use crate::request::choose::{self, Input, Role};
use crate::request::settings::{Settings, Sides, VectorsIn};
use crate::request::vectors::Count;
use crate::{ConvolutionMode, OperatorKind};
use num_complex::Complex64;

/// Each array, the operator that takes it if only one does, and its usual names in a file.
const ARRAYS: [(ArrayField, Option<OperatorKind>, &[&str]); 5] = [
    (ArrayField::MASK, None, &["mask"]),
    (ArrayField::ROWS, None, &["rows"]),
    (
        ArrayField::COILS,
        Some(OperatorKind::Fourier),
        &["coils", "sens", "sensitivities", "maps", "smaps"],
    ),
    (ArrayField::KERNEL, Some(OperatorKind::Convolution), &["kernel", "psf"]),
    (ArrayField::PERMUTATION, Some(OperatorKind::Hadamard), &["permutation", "perm"]),
];

pub(in crate::request) struct Given {
    kind: OperatorKind,
    arrays: ByField<Array>,
}

impl Given {
    /// `None` unless the request has an operator. `data` supplies what no field of its own does.
    pub fn of(
        settings: &Settings,
        inputs: &ByField<Input>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let has = |field| inputs.get(field).is_some();
        let Some(kind) = settings.operator else {
            let fields = [
                ("centered", settings.centered.is_some()),
                ("order", settings.order.is_some()),
                ("mode", settings.mode.is_some()),
            ];
            let mut fields =
                ARRAYS.iter().map(|&(field, ..)| (field.name, has(field))).chain(fields);
            let stray = fields.find(|&(_, is_given)| is_given);
            return stray
                .map_or(Ok(None), |(name, _)| Err(Failure::field(name, "needs `operator`")));
        };
        let picks_rows = has(ArrayField::MASK) || has(ArrayField::ROWS);
        let mut arrays = ByField::default();
        for (field, owner, names) in ARRAYS {
            let role = Role::named(field.name, names);
            let is_wanted = owner.map_or(!picks_rows, |owner| owner == kind);
            let holds_it =
                |data: &&Input| is_wanted && data.variables.iter().any(|one| role.is_usual(one));
            let Some(input) = inputs.get(field).or(inputs.get(ArrayField::DATA).filter(holds_it))
            else {
                continue;
            };
            let array = choose::numbers(field.name, choose::one(input, &role, None)?, notes)?;
            array.survey().map_err(|failure| failure.within(format!("`{}`", field.name)))?;
            arrays.set(field, array);
        }
        if arrays.get(ArrayField::MASK).and(arrays.get(ArrayField::ROWS)).is_some() {
            return Err(Failure::field("mask", "and `rows` cannot both be given"));
        }
        Ok(Some(Self { kind, arrays }))
    }

    pub fn lists_rows(&self) -> bool {
        self.arrays.get(ArrayField::ROWS).is_some()
    }

    /// Gives `settings` the shape, and `flat` the arrays. `y` has the sides of one vector.
    pub fn describe(
        &self,
        settings: &mut Settings,
        y: Option<Vec<usize>>,
        flat: &mut ByField<Array>,
        lease: &Lease,
    ) -> Result<Described> {
        let grows = settings.mode == Some(ConvolutionMode::Full);
        let sides = match settings.sides() {
            Some(sides) => sides.to_vec(),
            None => self.inferred_sides(y, grows)?,
        };
        let signal = Shape::new("shape", &sides)?;
        settings.shape = Some(Sides(sides));
        let kernel_shape = self.kernel_sides(signal);
        let kernel =
            Shape::new("kernel", if kernel_shape.is_empty() { &[1] } else { &kernel_shape })?;
        let output = signal
            .with_sides(|axis| signal.sides[axis] + usize::from(grows) * (kernel.sides[axis] - 1));
        let coils = self.coil_count(signal)?;

        for (field, array) in self.arrays.iter() {
            let (field, listed) = match field {
                ArrayField::MASK => (ArrayField::ROWS, rows_of_mask(array, output, coils, lease)?),
                ArrayField::ROWS => (field, rows_of_each_coil(array, output, coils, lease)?),
                _ => (
                    field,
                    Array::from_fn((1, array.size()), array.complex, lease, |_, i| array.flat(i))?,
                ),
            };
            flat.set(field, listed);
        }
        Described::new(self.kind, settings, flat, kernel_shape, lease)
    }

    /// An array with several long sides says more than a list does.
    fn inferred_sides(&self, y: Option<Vec<usize>>, grows: bool) -> Result<Vec<usize>> {
        let sides = |field| self.arrays.get(field).map(Array::sides);
        let coils = sides(ArrayField::COILS);
        let mask = sides(ArrayField::MASK).map(|mask| match &coils {
            Some(coils) if coils.len() > 2 && mask.len() == coils.len() => mask[1..].to_vec(),
            _ => mask,
        });
        let of_coils = coils.as_ref().filter(|coils| coils.len() > 2);
        if let (Some(coils @ [count, .., last]), None) = (of_coils.map(Vec::as_slice), &mask)
            && count > last
        {
            return Err(Failure::field(
                "coils",
                format!(
                    "is {}, which reads as {count} coils of {}; put the coils first, or give `shape` if that is meant",
                    written(coils),
                    written(&coils[1..])
                ),
            ));
        }
        // Beside a mask, a list may be only the measured values.
        let is_whole = |y: &Vec<usize>| {
            let as_many = mask
                .as_ref()
                .is_none_or(|mask| y.iter().product::<usize>() == mask.iter().product::<usize>());
            coils.is_none() && sides(ArrayField::ROWS).is_none() && as_many
        };
        let y = y.filter(is_whole);
        let known =
            [mask, of_coils.map(|coils| coils[1..].to_vec()), y, sides(ArrayField::PERMUTATION)];
        let known = || known.iter().flatten();
        let found = known().find(|sides| long(sides).len() > 1).cloned();
        let found = found.or_else(|| known().next().map(|sides| vec![sides.iter().product()]));
        let found = found.ok_or_else(|| {
            Failure::field("shape", "must be given, since no other array shows the signal's sides")
        })?;
        let output = Shape::new("shape", &if found.len() > 3 { long(&found) } else { found })?;
        let kernel = self.kernel_sides(output);
        if !grows || kernel.is_empty() {
            return Ok(output.given().into());
        }
        let kernel = Shape::new("kernel", &kernel)?;
        if (0..3).any(|axis| kernel.sides[axis] > output.sides[axis]) {
            return Err(Failure::field(
                "kernel",
                format!("is {kernel}, so a `full` output cannot be {output}"),
            ));
        }
        Ok(output.with_sides(|axis| output.sides[axis] + 1 - kernel.sides[axis]).given().into())
    }

    /// A list lies along a signal's only long side, however it was written. Empty if there is none.
    fn kernel_sides(&self, signal: Shape) -> Vec<usize> {
        let Some(kernel) = self.arrays.get(ArrayField::KERNEL) else { return Vec::new() };
        if !kernel.is_vector() || signal.long_axes().count() > 1 {
            return kernel.sides();
        }
        let along = signal.long_axes().next().unwrap_or(2);
        signal.with_sides(|axis| if axis == along { kernel.size() } else { 1 }).given().into()
    }

    fn coil_count(&self, signal: Shape) -> Result<usize> {
        let Some(coils) = self.arrays.get(ArrayField::COILS) else { return Ok(1) };
        let count = coils.size() / signal.len();
        let found = long(&coils.sides());
        let forms = [
            [&[count], signal.given()].concat(),
            vec![count, signal.len()],
            vec![count * signal.len()],
        ];
        if forms.iter().any(|form| long(form) == found) {
            return Ok(count);
        }
        let advice = if found.starts_with(&long(signal.given())) {
            "move the coils from the last axis to the first"
        } else {
            "the coils come first"
        };
        let problem = format!(
            "is {}, but the signal is {signal}, so it must be {}×{signal}; {advice}",
            written(&coils.sides()),
            count.max(1)
        );
        Err(Failure::field("coils", problem))
    }
}

/// The sides of one vector of `y`, unless a table leaves open which way its vectors lie.
pub(in crate::request) fn sides_of_each(y: &Variable, count: Count) -> Option<Vec<usize>> {
    let sides = y.array.as_ref().ok()?.sides();
    match (count, sides.len()) {
        (Count::One, _) => Some(sides),
        (Count::Batch(None), 2) => None,
        (Count::Batch(Some(VectorsIn::Columns)), 2) => Some(sides[..1].into()),
        (Count::Batch(_), _) => Some(sides[1..].into()),
    }
}

fn rows_of_mask(mask: &Array, output: Shape, coils: usize, lease: &Lease) -> Result<Array> {
    let forms = [output.given().to_vec(), vec![output.len()], [&[coils], output.given()].concat()];
    if !forms.iter().any(|form| long(form) == long(&mask.sides())) {
        return Err(Failure::field(
            "mask",
            format!("is {}, but the operator's output is {output}", mask.shape()),
        ));
    }
    let _list = lease.split(16.0 * mask.size() as f64)?;
    let marked: Vec<_> = (0..mask.size()).filter(|&i| mask.flat(i) != Complex64::ZERO).collect();
    let Some(&first) = marked.first() else {
        return Err(Failure::field("mask", "is all zero, so nothing is measured"));
    };
    // A picture marks them with its white, whatever that is.
    let is_other = |&&i: &&usize| {
        mask.flat(i) != mask.flat(first) || mask.flat(i) != mask.flat(i).re.abs().round().into()
    };
    if let Some(&i) = marked.iter().find(is_other) {
        let problem = format!(
            "has {} at flat index {i}; it must hold only 0 and 1, and uneven noise goes in `weights`",
            mask.flat(i).re
        );
        return Err(Failure::field("mask", problem));
    }
    let each = of_first_coil(&marked, output.len(), mask.size() / output.len());
    let problem =
        "differs between coils; give one for all, and 0 in `weights` where a coil has no reading";
    let rows = each.ok_or_else(|| Failure::field("mask", problem))?;
    Array::from_fn((1, rows.len()), false, lease, |_, i| (rows[i] as f64).into())
}

/// Indices may also count through all coils' outputs, where each coil has the same.
fn rows_of_each_coil(rows: &Array, output: Shape, coils: usize, lease: &Lease) -> Result<Array> {
    if !rows.is_vector() {
        let problem = format!(
            "is {}; it must be one list of flat indices, as `numpy.flatnonzero` gives",
            rows.shape()
        );
        return Err(Failure::field("rows", problem));
    }
    let _list = lease.split(8.0 * rows.size() as f64)?;
    let whole: Vec<_> = (0..rows.size()).map(|i| rows.flat(i).re as usize).collect();
    let len = of_first_coil(&whole, output.len(), coils).map_or(whole.len(), <[_]>::len);
    Array::from_fn((1, len), rows.complex, lease, |_, i| rows.flat(i))
}

/// The first coil's part of indices through all coils' `outputs`, if the others repeat it.
fn of_first_coil(indices: &[usize], outputs: usize, coils: usize) -> Option<&[usize]> {
    let first = &indices[..indices.len() / coils];
    let repeated =
        (0..coils).flat_map(|coil| first.iter().map(move |i| i.saturating_add(coil * outputs)));
    repeated.eq(indices.iter().copied()).then_some(first)
}
