//! Any bytes as a file. The first byte picks a format's opening, so that every reader is reached.

#![no_main]

const OPENINGS: [&[u8]; 17] = [
    b"",
    b"\x93NUMPY\x01\x00",
    b"\x93NUMPY\x01\x00\x39\x00{'descr': '<f8', 'fortran_order': False, 'shape': (2, 2)}",
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\xff\xfe",
    b"%%MatrixMarket matrix coordinate real general\n",
    b"%%MatrixMarket matrix array complex hermitian\n",
    b"# name: H\n# type: matrix\n# rows: ",
    b"# name: H\n# type: sparse complex matrix\n# nnz: ",
    b"# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: ",
    b"{\"re\": [[",
    b"[[[",
    b"\x89PNG\r\n\x1a\n",
    b"II*\0\x08\0\0\0",
    b"\x89HDF\r\n\x1a\n",
    &const {
        let mut level5 = [b' '; 128];
        (level5[124], level5[125], level5[126], level5[127]) = (0, 1, b'I', b'M');
        level5
    },
];

/// Too intricate to be reached from an opening, so the input changes bytes of a whole file.
const WHOLE: [&[u8]; 3] = [
    include_bytes!("../../tests/files/h5py.h5"),
    include_bytes!("../../tests/files/octave-structs.h5"),
    include_bytes!("../../tests/files/struct.mat"),
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, rest @ ..] = bytes else { return };
    let choice = usize::from(*choice) % (OPENINGS.len() + WHOLE.len());
    let Some(whole) = choice.checked_sub(OPENINGS.len()) else {
        return bgmp::fuzz::file([OPENINGS[choice], rest].concat());
    };
    let mut file = WHOLE[whole].to_vec();
    for &[low, high, value] in rest.as_chunks().0 {
        let place = usize::from(u16::from_le_bytes([low, high])) % file.len();
        file[place] = value;
    }
    bgmp::fuzz::file(file);
});
