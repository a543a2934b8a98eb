//! Rows that are copies of another, reading included, as a bootstrap or whole-number weights make
//! them. A copy has the same noise too, so it is no new evidence.

use crate::Matrix;
use num_complex::Complex64;

/// Clears `kept` for each row that copies another that is kept.
pub(super) fn leave_out(matrix: &Matrix, y: &[Complex64], kept: &mut [bool]) {
    // Adding zero makes −0 and 0 the same.
    let reading = |m: usize| [y[m].re, y[m].im].map(|part| (part + 0.0).to_bits());
    let measured = (0..y.len()).filter(|&m| kept[m] && matrix.profile.energies.rows[m] > 0.0);
    let mut rows: Vec<_> = measured.map(|m| (reading(m), m)).collect();
    rows.sort_unstable();
    if rows.windows(2).all(|pair| pair[0].0 != pair[1].0) {
        return;
    }
    let first = matrix.first_equal_rows();
    // Where readings are coarse and the design has true replicates, two can agree by chance.
    let are_coarse =
        rows.windows(2).any(|pair| pair[0].0 == pair[1].0 && first[pair[0].1] != first[pair[1].1]);
    let has_replicates = rows.iter().any(|&(own, m)| kept[first[m]] && own != reading(first[m]));
    if are_coarse && has_replicates {
        return;
    }
    rows.sort_unstable_by_key(|&(reading, m)| (reading, first[m], m));
    let copies = rows
        .windows(2)
        .filter(|pair| pair[0].0 == pair[1].0 && first[pair[0].1] == first[pair[1].1]);
    copies.for_each(|pair| kept[pair[1].1] = false);
}
