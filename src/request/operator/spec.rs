//! The operator that a task's settings and flat arrays describe.

use crate::failure::{Failure, Result};
use crate::format::Array;
use crate::matrix::implicit::Sampling;
use crate::memory::Lease;
use crate::request::arrays::{ArrayField, ByField};
use crate::request::settings::Settings;
use crate::{OperatorKind, OperatorSpec};

pub struct Described {
    pub spec: OperatorSpec,
    pub(crate) sampling: Sampling,
}

impl Described {
    /// `settings` has the shape.
    pub(in crate::request) fn new(
        kind: OperatorKind,
        settings: &Settings,
        arrays: &ByField<Array>,
        kernel_shape: Vec<usize>,
        lease: &Lease,
    ) -> Result<Self> {
        // Each array is copied, and looked over in copies of its own.
        let array = |field, bytes: f64| {
            let leased = |array| lease.take(bytes * Array::size(array) as f64).map(|()| array);
            arrays.get(field).map(leased).transpose()
        };
        let values = |array: &Array| (0..array.size()).map(|i| array.flat(i)).collect();
        let indices = |field| array(field, 24.0)?.map(|array| indices(field, array)).transpose();
        let spec = OperatorSpec {
            rows: indices(ArrayField::ROWS)?,
            centered: settings.centered.unwrap_or(false),
            coils: array(ArrayField::COILS, 16.0)?.map(values),
            order: settings.order.unwrap_or_default(),
            permutation: indices(ArrayField::PERMUTATION)?,
            kernel: array(ArrayField::KERNEL, 224.0)?.map(values).unwrap_or_default(),
            kernel_shape,
            mode: settings.mode.unwrap_or_default(),
            ..OperatorSpec::new(kind, settings.sides().unwrap_or_default())
        };
        Ok(Self { sampling: Sampling::of(&spec)?, spec })
    }
}

fn indices(field: ArrayField, array: &Array) -> Result<Vec<usize>> {
    let index = |i: usize| {
        let value = array.flat(i);
        if value.im == 0.0 && value.re >= 0.0 && value.re.fract() == 0.0 {
            return Ok(value.re as usize);
        }
        let shown = if value.im == 0.0 { value.re.to_string() } else { value.to_string() };
        Err(Failure::field(
            field.name,
            format!("has {shown} at [{i}]; each must be a whole number, counted from 0"),
        ))
    };
    (0..array.size()).map(index).collect()
}
