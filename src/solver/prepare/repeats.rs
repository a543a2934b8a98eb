//! Rows that are copies of another, reading included, as a bootstrap or whole-number weights make
//! them. A copy has the same noise too, so it is no new evidence.

use super::design::Columns;
use crate::Matrix;
use crate::cancel::checkpoint;
use num_complex::Complex64;
use std::collections::HashMap;

/// Clears `kept` for each row that copies another that is kept.
pub(super) fn leave_out(matrix: &Matrix, columns: &Columns, y: &[Complex64], kept: &mut [bool]) {
    let reading = |m: usize| {
        checkpoint();
        bits(y[m])
    };
    let measures = |m: usize| columns.sees(matrix, m);
    let mut rows: Vec<_> = (0..y.len()).filter(|&m| kept[m]).collect();
    let mut readings: Vec<_> = rows.iter().filter(|&&m| measures(m)).map(|&m| reading(m)).collect();
    readings.sort_unstable();
    if readings.windows(2).all(|pair| pair[0] != pair[1]) {
        return;
    }
    let first = first_equal_rows(matrix, columns);
    let same_reading = |pair: &[usize]| reading(pair[0]) == reading(pair[1]);
    let same_row = |pair: &[usize]| first[pair[0]] == first[pair[1]];

    // Where readings are coarse and the design has true replicates, two can agree by chance.
    rows.sort_unstable_by_key(|&m| (first[m], reading(m)));
    let has_replicates = rows.windows(2).any(|pair| same_row(pair) && !same_reading(pair));
    rows.sort_unstable_by_key(|&m| (reading(m), first[m], m));
    let are_coarse = rows.iter().all(|&m| y[m].re.fract() == 0.0 && y[m].im.fract() == 0.0)
        || rows.windows(2).any(|pair| same_reading(pair) && !same_row(pair));
    if are_coarse && has_replicates {
        return;
    }
    let copies = rows.windows(2).filter(|pair| same_reading(pair) && same_row(pair));
    copies.filter(|pair| measures(pair[1])).for_each(|pair| kept[pair[1]] = false);
}

/// Adding zero makes −0 and 0 the same.
fn bits(value: Complex64) -> [u64; 2] {
    [value.re, value.im].map(|part| (part + 0.0).to_bits())
}

/// For each row, the first that is equal to it in H and in every covariate.
fn first_equal_rows(matrix: &Matrix, columns: &Columns) -> Vec<usize> {
    let mut first = matrix.first_equal_rows().to_vec();
    for covariate in &columns.covariates {
        checkpoint();
        let mut seen = HashMap::new();
        for (m, own) in first.iter_mut().enumerate() {
            *own = *seen.entry((*own, bits(covariate[m]))).or_insert(m);
        }
    }
    first
}
