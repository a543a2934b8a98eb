//! Every reader, on files that these tests write by each format's own description.

mod axes;
mod files;
mod samples;
mod tables;

use super::{Array, Variable, Want, read, stored};
use crate::failure::Result;
use crate::memory::Budget;
use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Rows = Vec<Vec<Complex64>>;

fn open(file: &[u8], want: Want) -> Result<Variable> {
    let first = read(file.to_vec().into(), want, &Budget::new(8 << 20).lease())?.into_iter().next();
    let variable = first.ok_or_else(|| super::bad("no variable"))?;
    variable.array.clone()?.survey().map(|_| variable)
}

fn values(array: &Array) -> Rows {
    (0..array.rows).map(|m| (0..array.cols).map(|k| array.get(m, k)).collect()).collect()
}

fn matrices() -> impl Strategy<Value = Rows> {
    let number = || prop_oneof![2 => Just(0.0), 2 => -9.0..9.0, 1 => prop::num::f64::NORMAL];
    (2..7usize, 2..7usize, any::<bool>()).prop_flat_map(move |(rows, cols, complex)| {
        let value = (number(), number())
            .prop_map(move |(re, im)| Complex64::new(re, if complex { im } else { 0.0 }));
        prop::collection::vec(prop::collection::vec(value, cols), rows)
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_format_gives_back_what_was_written(rows in matrices()) {
        for (name, file) in samples::binary(&rows).into_iter().chain(samples::text(&rows)) {
            let found = open(&file, Want::Matrix).map(|variable| values(&variable.array.unwrap()));
            prop_assert_eq!(found.map_err(|failure| failure.detail), Ok(rows.clone()), "{}", name);
        }
    }

    #[test]
    fn a_binary_file_that_is_cut_short_is_refused(rows in matrices(), share in 0.1..1.0) {
        for (name, file) in samples::binary(&rows) {
            let cut = &file[..(share * file.len() as f64) as usize];
            prop_assert!(open(cut, Want::Matrix).is_err(), "{} at {} bytes", name, cut.len());
        }
    }

    #[test]
    fn a_damaged_file_is_refused_or_finite(
        rows in matrices(),
        flips in prop::collection::vec((any::<prop::sample::Index>(), 1..=255u8), 24),
    ) {
        for (name, whole) in samples::binary(&rows).into_iter().chain(samples::text(&rows)) {
            for (place, bits) in &flips {
                let (mut file, place) = (whole.clone(), place.index(whole.len()));
                file[place] ^= bits;
                for found in [&file[..], &whole[..place]].into_iter().flat_map(|file| open(file, Want::Matrix)) {
                    let finite = found.array.unwrap().into_nonzeros().all(|entry| entry.2.is_finite());
                    prop_assert!(finite, "{}", name);
                }
            }
        }
    }

    #[test]
    fn the_stored_form_keeps_the_values_and_forgets_the_file(rows in matrices()) {
        let store = |(_, file): (_, Vec<u8>)| {
            let array = open(&file, Want::Matrix).unwrap().array.unwrap();
            stored::encode(array.clone(), array.survey().unwrap()).collect::<Vec<_>>().concat()
        };
        let all: Vec<_> = samples::binary(&rows).into_iter().map(store).collect();
        prop_assert!(all.iter().all(|bytes| *bytes == all[0]));
        let back = stored::decode(&mut all[0].clone().into(), &Budget::new(1 << 20).lease());
        prop_assert_eq!(values(&back.unwrap()), rows);
    }
}
