//! NetCDF-4 is HDF5 too. By its conventions, what is stored need not be the values.

use super::file::damaged;
use super::{Marks, numbers};
use crate::failure::Result;
use crate::format::bad;
use crate::format::plane::{Encoding, Kind, Plane};
use crate::memory::Lease;
use hdf5_reader::Dataset;
use std::collections::HashMap;

/// A dimension with no values of its own, which would pass for a vector of zeros.
pub(super) fn is_bare_dimension(marks: &Marks) -> bool {
    marks.text("NAME").is_some_and(|name| name.starts_with("This is a netCDF dimension"))
}

/// The values along a dimension, such as its times. A raster's are called `x` and `y`.
pub(super) fn is_coordinate(marks: &Marks) -> bool {
    marks.text("CLASS").is_some_and(|class| class == "DIMENSION_SCALE")
}

/// The length of each dimension, by its id. A variable is stored only as far as it was written.
pub(super) struct Dimensions(HashMap<usize, u64>);

impl Dimensions {
    pub fn of(datasets: &[Dataset]) -> Self {
        let mut lengths = HashMap::new();
        for (id, stored) in datasets.iter().flat_map(axes) {
            let longest = lengths.entry(id).or_insert(stored);
            *longest = stored.max(*longest);
        }
        Self(lengths)
    }

    /// The variable, with its fill value in the records that only others have reached.
    pub fn pad(&self, dataset: &Dataset) -> Result<Dataset> {
        let shape = Vec::from_iter(axes(dataset).iter().map(|(id, _)| self.0[id]));
        if shape.is_empty() || shape == dataset.shape() {
            return Ok(dataset.clone());
        }
        if dataset.fill_value().and_then(|fill| fill.value.as_ref()).is_none_or(Vec::is_empty) {
            return Err(bad("its last records were never written, and it has no fill value"));
        }
        dataset.clone().with_padded_shape(&shape).map_err(damaged)
    }
}

/// The id of each axis's dimension, and the length that is stored along it.
fn axes(dataset: &Dataset) -> Vec<(usize, u64)> {
    let ids = dataset.attribute("_Netcdf4Coordinates").ok();
    let ids = ids.as_ref().and_then(numbers::of_attribute).filter(|ids| ids.len == dataset.ndim());
    let ids = ids.iter().flat_map(|ids| (0..ids.len).map(|axis| ids.get(axis) as usize));
    ids.zip(dataset.shape().iter().copied()).collect()
}

/// With NaN for each that is missing, and a note if there are any.
pub(super) fn values(
    stored: Plane,
    marks: &Marks,
    lease: &Lease,
) -> Result<(Plane, Option<String>)> {
    for (name, neutral) in [("scale_factor", 1.0), ("add_offset", 0.0)] {
        if marks.get(name).is_some_and(|mark| mark.read_as_f64().ok() != Some(neutral)) {
            return Err(bad(format!(
                "it is packed with a `{name}`; read it with xarray, and save the values themselves"
            )));
        }
    }
    let is_unsigned = marks.text("_Unsigned").is_some_and(|text| text.eq_ignore_ascii_case("true"));
    let values = if is_unsigned { stored.clone().into_unsigned() } else { stored.clone() };

    let listed = ["_FillValue", "missing_value"].into_iter().filter_map(|name| marks.get(name));
    let listed = listed.filter_map(numbers::of_attribute);
    let mut gaps: Vec<_> =
        listed.flat_map(|list| (0..list.len.min(16)).map(move |i| list.get(i))).collect();
    let is_netcdf = ["_Netcdf4Coordinates", "_Netcdf4Dimid", "DIMENSION_LIST"]
        .iter()
        .any(|name| marks.get(name).is_some());
    if is_netcdf && marks.get("_FillValue").is_none() && !is_unsigned {
        gaps.extend(default_fill(stored.encoding()));
    }
    // A mark may have been written as a double for an array of singles.
    if matches!(stored.encoding(), Encoding { kind: Kind::Float, size: 4, .. }) {
        gaps.iter_mut().for_each(|gap| *gap = (*gap as f32).into());
    }
    let is_gap = |i: usize| gaps.contains(&stored.get(i)) || gaps.contains(&values.get(i));
    let count = if gaps.is_empty() { 0 } else { (0..stored.len).filter(|&i| is_gap(i)).count() };
    if count == 0 {
        return Ok((values, None));
    }
    lease.take(8.0 * values.len as f64)?;
    let filled = (0..values.len).map(|i| if is_gap(i) { f64::NAN } else { values.get(i) });
    let note = format!(
        "read netCDF's fill value or `missing_value` as missing, in {count} of {} places",
        values.len
    );
    Ok((filled.collect::<Vec<_>>().into(), Some(note)))
}

/// What a value that was never written holds. Bytes have too few values to spare one.
fn default_fill(Encoding { kind, size, .. }: Encoding) -> Option<f64> {
    match (kind, size) {
        (Kind::Float, 4 | 8) => Some(9.969_209_968_386_869e36),
        (Kind::Signed, 2 | 4 | 8) => Some(1.0 - 2f64.powi(8 * size as i32 - 1)),
        (Kind::Unsigned, 2 | 4 | 8) => Some(2f64.powi(8 * size as i32) - 1.0),
        _ => None,
    }
}
