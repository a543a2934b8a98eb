//! Arrays of more than two dimensions keep the axes that their writer shows.

use super::files::variable;
use super::samples::{doubles, npy};
use super::{Want, open, values};
use crate::format::Array;

fn flat(array: &Array) -> Vec<f64> {
    values(array).concat().iter().map(|value| value.re).collect()
}

/// `reshape(1:12, 2, 3, 2)` in C order.
const VOLUME: [f64; 12] = [1.0, 7.0, 3.0, 9.0, 5.0, 11.0, 2.0, 8.0, 4.0, 10.0, 6.0, 12.0];

#[test]
fn every_format_gives_the_same_volume() {
    let in_fortran_order = npy("<f8", "2, 3, 2", doubles((1..=12).map(f64::from), false));
    let json = b"[[[1, 7], [3, 9], [5, 11]], [[2, 8], [4, 10], [6, 12]]]";
    let written = [&in_fortran_order[..], json].map(|file| open(file, Want::Matrix).unwrap());
    let of_octave =
        ["txt", "mat", "h5"].map(|kind| variable(&format!("octave-structs.{kind}"), "V"));
    for array in written.into_iter().chain(of_octave).map(|variable| variable.array.unwrap()) {
        assert_eq!((array.shape(), flat(&array)), ("2×3×2".into(), VOLUME.into()));
    }
}

#[test]
fn four_axes_are_read_and_five_are_not() {
    let file = npy("<f8", "2, 3, 4, 5", doubles((0..120).map(f64::from), false));
    let array = open(&file, Want::Matrix).unwrap().array.unwrap();
    let at = |i: i32| f64::from(i / 60 + 2 * (i / 20 % 3) + 6 * (i / 5 % 4) + 24 * (i % 5));
    assert_eq!((array.shape(), flat(&array)), ("2×3×4×5".into(), (0..120).map(at).collect()));

    let five = npy("<f8", "2, 2, 2, 2, 2", doubles([0.0; 32], false));
    let cases = [
        (&five[..], "5 dimensions"),
        (b"[[[[[1]]]]]", "4 dimensions"),
        (b"[[[1], [2]], [[3]]]", "[1] is not a list of 2"),
        (b"[[[1], [2]], [[3], [null]]]", "[1][1][0]"),
    ];
    for (file, cause) in cases {
        let detail = open(file, Want::Matrix).err().unwrap().detail;
        assert!(detail.contains(cause), "{detail}");
    }
}
