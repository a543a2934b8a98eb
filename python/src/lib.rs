//! `bgmp._native`, which only the package itself calls. `_native.pyi` has its types.

mod content;
mod threads;
mod watch;

use bgmp::Observer;
use bgmp::embed::{self, Apart, Request};
use content::Given;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use std::collections::BTreeMap;
use watch::Callbacks;

pyo3::create_exception!(_native, Failure, PyException, "Its text is a problem document.");

fn raised(failure: embed::Failure) -> PyErr {
    Failure::new_err(failure.to_json())
}

#[pyclass(frozen)]
struct Prepared(embed::Prepared);

#[pymethods]
impl Prepared {
    #[new]
    fn new(py: Python<'_>, h: Given, memory: u64, threads: usize) -> PyResult<Self> {
        let h = h.into_content()?;
        let prepare = |_: &mut dyn Observer| embed::Prepared::new(h.clone(), memory);
        threads::with_pool(py, threads, |pool| watch::run(pool, &Callbacks::default(), prepare))
            .map(Self)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn check_unchanged(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.0.check_unchanged()).map_err(raised)
    }
}

/// The name, the values and whether they are complex, for each long array; and the rest as JSON.
type Solved<'py> = (Vec<(&'static str, Bound<'py, PyByteArray>, bool)>, String);

#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "Python passes them one by one")]
fn solve<'py>(
    py: Python<'py>,
    settings: String,
    arrays: BTreeMap<String, Given>,
    prepared: Option<&Prepared>,
    is_batch: bool,
    memory: u64,
    threads: usize,
    callbacks: Callbacks,
) -> PyResult<Vec<Solved<'py>>> {
    let arrays = arrays.into_iter().map(|(name, given)| Ok((name, given.into_content()?)));
    let arrays = arrays.collect::<PyResult<_>>()?;
    let prepared = prepared.map(|prepared| &prepared.0);
    let request = Request { settings, arrays, prepared, is_batch, memory };
    let is_small = request.is_small();
    let each = if is_small && callbacks.is_empty() && threads::works_in_place() {
        py.detach(|| watch::solve_in_place(&request))?
    } else {
        let solve = |pool: &_| watch::run(pool, &callbacks, |observer| request.solve(observer));
        threads::with_pool(py, if is_small { 1 } else { threads }, solve)?
    };
    each.into_iter().map(|apart| handed_over(py, apart)).collect()
}

fn handed_over(py: Python<'_>, Apart { arrays, rest }: Apart) -> PyResult<Solved<'_>> {
    let arrays = arrays.into_iter().map(|array| {
        let bytes: &[u8] = bytemuck::cast_slice(&array.values);
        // Unlike `new`, this raises `MemoryError` where there is no room.
        let copy = PyByteArray::new_with(py, bytes.len(), |copy| {
            copy.copy_from_slice(bytes);
            Ok(())
        });
        Ok((array.name, copy?, array.is_complex))
    });
    Ok((arrays.collect::<PyResult<_>>()?, rest))
}

#[pyfunction]
fn plot(result: String) -> PyResult<String> {
    embed::plot(result).map_err(raised)
}

#[pyfunction]
fn usual_memory(py: Python<'_>) -> u64 {
    py.detach(embed::usual_memory)
}

#[pyfunction]
fn bytes_in(size: &str) -> Option<u64> {
    embed::bytes_in(size)
}

#[pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use super::{Failure, Prepared, bytes_in, plot, solve, usual_memory};
    use pyo3::prelude::*;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("ARRAY_FIELDS", bgmp::embed::array_fields())
    }
}
