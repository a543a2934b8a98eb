//! NumPy's `.npz`: named arrays, or the parts of one SciPy sparse matrix.

use super::array::compressed;
use super::inflate::Archive;
use super::npy::{self, Header};
use super::{Array, Variable, bad};
use crate::failure::{Result, quoted};
use crate::memory::Lease;
use bytes::Bytes;
use num_complex::Complex64;

pub(super) fn read(archive: &mut Archive, lease: &Lease) -> Result<Vec<Variable>> {
    let mut members = Vec::new();
    for index in 0..archive.names.len() {
        if let Some(name) = archive.names[index].strip_suffix(".npy").map(String::from) {
            let mut bytes = Vec::new();
            archive.copy(index, &mut bytes)?;
            members.push((name, Bytes::from(bytes)));
        }
    }
    let find = |name: &str| members.iter().find(|member| member.0 == name).map(|m| m.1.clone());
    if members.is_empty() {
        return Err(bad("this zip archive is neither a .npz nor a .xlsx; send the file inside it"));
    }
    if ["format", "shape", "data"].iter().all(|name| find(name).is_some()) {
        return Ok(vec![Variable::new("", Ok(sparse(&find, lease)?))]);
    }
    Ok(members.into_iter().map(|(name, bytes)| Variable::new(name, npy::read(bytes))).collect())
}

fn sparse(find: &dyn Fn(&str) -> Option<Bytes>, lease: &Lease) -> Result<Array> {
    let open = |name: &str| {
        let mut bytes =
            find(name).ok_or_else(|| bad(format!("the sparse matrix lacks `{name}`")))?;
        Ok((Header::take(&mut bytes)?, bytes))
    };
    let planes = |name| open(name).and_then(|(header, mut bytes)| header.planes(&mut bytes));
    // As bytes or as UTF-32, by the version of SciPy.
    let format: String =
        open("format")?.1.iter().filter(|&&byte| byte != 0).map(|&b| char::from(b)).collect();
    let (sizes, (re, im)) = (planes("shape")?.0, planes("data")?);
    if sizes.len != 2 {
        return Err(bad(format!(
            "the sparse array has {} dimensions; reshape it to two",
            sizes.len
        )));
    }
    let shape = (sizes.index(0)?, sizes.index(1)?);
    match format.as_str() {
        "coo" => {
            let (rows, cols) = (planes("row")?.0, planes("col")?.0);
            let value = |i| Complex64::new(re.get(i), im.as_ref().map_or(0.0, |im| im.get(i)));
            let entries = (0..re.len).map(|i| Ok((rows.index(i)?, cols.index(i)?, value(i))));
            if rows.len != re.len || cols.len != re.len {
                return Err(bad("its sparse index does not fit its values"));
            }
            Array::sparse(shape, im.is_some(), (re.len, entries), lease)
        }
        "csr" | "csc" => {
            let (starts, indices) = (planes("indptr")?.0, planes("indices")?.0);
            compressed(shape, format == "csr", [&starts, &indices, &re], im.as_ref(), lease)
        }
        other => {
            Err(bad(format!("the sparse format {} is not read; save H.tocsr()", quoted(other))))
        }
    }
}
