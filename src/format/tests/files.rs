//! Files that other programs wrote, from `tests/files`.

use super::{Want, read, values};
use crate::failure::Code;
use crate::format::Variable;
use crate::memory::Budget;
use num_complex::Complex64;

const B: [[f64; 3]; 4] = [[1.5, 0.0, 2.0], [0.0, -3.0, 4.25], [7.0, 8.5, 0.0], [1.0, 2.0, 3.5]];

fn bytes(file: &str) -> Vec<u8> {
    std::fs::read(format!("tests/files/{file}")).unwrap()
}

pub(super) fn variable(file: &str, name: &str) -> Variable {
    let variables = read(bytes(file).into(), Want::Matrix, &Budget::new(8 << 20).lease()).unwrap();
    let mut named = variables.into_iter().filter(|variable| variable.name == name);
    let found = named.next().unwrap_or_else(|| panic!("{file} has no {name}"));
    assert!(named.next().is_none(), "{file} has {name} twice");
    found
}

#[track_caller]
fn assert_holds<const N: usize>(
    file: &str,
    name: &str,
    rows: &[[f64; N]],
    factor: impl Into<Complex64> + Copy,
) {
    let expected: Vec<Vec<_>> =
        rows.iter().map(|row| row.iter().map(|value| factor.into() * value).collect()).collect();
    assert_eq!(values(&variable(file, name).array.unwrap()), expected, "{file}, {name}");
}

fn refusal(file: &str, name: &str) -> String {
    variable(file, name).array.err().unwrap().detail
}

#[test]
fn tables_keep_their_values_and_say_what_they_skip() {
    let cases = [
        ("r-row-names.txt", &B[..3], "column 1 as an index"),
        ("hash-labels.csv", &B[..], "column 1 as an index"),
        ("units-header.csv", &B[..], "row 1 as a title or header"),
        (
            "text-columns.txt",
            &[[1.0, 0.0, 2.0], [2.0, 1.0, 1.0], [1.0, 2.0, 0.0]],
            r#"1 ("FID"), 2 ("IID")"#,
        ),
        ("counting-header.csv", &[[1.0, 2.0, 3.0], B[0], B[1], B[2], B[3]], "looks like a header"),
    ];
    for (file, rows, note) in cases {
        assert_holds(file, "", rows, 1.0);
        let notes = variable(file, "").notes.join("; ");
        assert!(notes.contains(note), "{file}: {notes}");
    }
    assert_eq!(variable("text-columns.txt", "").header.unwrap().names, ["SEX", "rs1_A", "rs2_A"]);
    assert_holds("one-column.csv", "", &[[1.5], [-3.0], [4.25]], 1.0);
    let pairs = [[(1.5, -1.0), (0.0, 0.0), (2.0, 0.5)], [(0.0, 3.0), (-3.0, 0.0), (4.25, 1e-3)]];
    let expected = pairs.map(|row| row.map(|(re, im)| Complex64::new(re, im)));
    assert_eq!(values(&variable("cpp-complex.txt", "").array.unwrap()), expected);
}

#[test]
fn a_formula_that_was_never_computed_is_no_zero() {
    let detail = refusal("uncomputed-formulas.xlsx", "Sheet1");
    assert!(detail.contains("cell C1") && detail.contains("save it"), "{detail}");
}

#[test]
fn what_a_function_handle_captured_is_no_variable() {
    assert_holds("octave-handle.mat", "H", &B[..2], 1.0);
    assert_holds("octave-stale-handle.mat", "H", &B[..2], 2.0);
}

#[test]
fn octaves_sparse_logical_matrices_give_their_values() {
    let first = |file| {
        let variables = read(bytes(file).into(), Want::Matrix, &Budget::new(1 << 20).lease());
        let rows = values(variables.unwrap()[0].array.as_ref().unwrap());
        Vec::from_iter(rows.concat().iter().map(|value| value.re))
    };
    assert_eq!(first("octave-sparse-all-true.mat"), [1.0; 6]);
    assert_eq!(first("octave-sparse-logical.mat"), [1.0, 0.0, 1.0, 0.0, 1.0, 1.0]);
}

#[test]
fn the_fields_of_a_struct_have_dotted_names() {
    for file in ["octave-structs.txt", "octave-structs.mat", "octave-structs.h5"] {
        assert_holds(file, "s.A", &B[..2], 1.0);
        assert_holds(file, "s.inner.b", &[[1.0], [2.0]], 1.0);
        assert_holds(file, "s.z", &B[..2], Complex64::new(1.0, 1.0));
        assert_holds(file, "s.L", &[[1.0, 0.0, 1.0], [0.0, 0.0, 1.0]], 1.0);
        assert!(refusal(file, "s.c").contains("cell"));
        let all = read(bytes(file).into(), Want::Matrix, &Budget::new(1 << 20).lease()).unwrap();
        assert!(all.iter().all(|variable| variable.own_name() != "H"), "{file}");
    }
    assert!(refusal("octave-structs.mat", "many").contains("array of structs"));
}

#[test]
fn hdf5_is_read_whole_or_refused() {
    assert_holds("h5py.h5", "H", &B, 1.0);
    assert_holds("h5py.h5", "run.z", &B, Complex64::new(1.0, 1.0));
    assert_holds("h5py.h5", "run.ones", &[[1.0; 8]; 8], 1.0);
    let whole = bytes("h5py.h5");
    for len in (8..whole.len()).step_by(97) {
        let cut = read(whole[..len].to_vec().into(), Want::Matrix, &Budget::new(1 << 20).lease());
        assert_eq!(cut.err().map(|failure| failure.code), Some(Code::InvalidFile), "{len}");
    }
}

fn variables(file: &str) -> Vec<Variable> {
    let variables = read(bytes(file).into(), Want::Matrix, &Budget::new(8 << 20).lease());
    variables.unwrap_or_else(|failure| panic!("{file}: {failure}"))
}

/// `expected.npz` holds the array that each file was written from, under the file's name.
#[test]
fn pictures_and_netcdf_give_the_arrays_that_they_were_written_from() {
    let all = variables("expected.npz");
    assert_eq!(all.len(), 15);
    for Variable { name: file, array: expected, .. } in all {
        let found = variables(&file).pop().unwrap();
        let (array, expected) = (found.array.unwrap(), expected.unwrap());
        assert_eq!(array.shape(), expected.shape(), "{file}");
        for i in 0..array.size() {
            let (value, right) = (array.flat(i), expected.flat(i));
            assert!(value == right || (value.is_nan() && right.is_nan()), "{file} at {i}");
        }
    }
}

#[test]
fn a_damaged_byte_never_passes_the_budget_or_panics() {
    let names = variables("expected.npz").into_iter().map(|variable| variable.name);
    let pictures = names.filter(|name| name.ends_with(".tif"));
    for file in pictures.chain(["h5py.h5", "octave-structs.txt", "struct.mat"].map(String::from)) {
        let whole = bytes(&file);
        // Runs of zeros are padding.
        for place in (1..whole.len()).filter(|&place| whole[place - 1] != 0) {
            let mut damaged = whole.clone();
            damaged[place] ^= 1 << (place % 8);
            let variables = read(damaged.into(), Want::Matrix, &Budget::new(1 << 20).lease());
            for array in variables.into_iter().flatten().flat_map(|variable| variable.array) {
                let len = array.listed().unwrap_or(array.rows * array.cols);
                assert!(len <= 1 << 20, "{file} at {place}");
                drop(array.survey());
            }
        }
    }
}
