//! Any bytes as a file. The first byte picks a format's opening, so that every reader is reached.

#![no_main]

const OPENINGS: [&[u8]; 12] = [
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
    b"{\"re\": [[",
    &const {
        let mut level5 = [b' '; 128];
        (level5[124], level5[125], level5[126], level5[127]) = (0, 1, b'I', b'M');
        level5
    },
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [choice, rest @ ..] = bytes {
        bgmp::fuzz::file([OPENINGS[usize::from(*choice) % OPENINGS.len()], rest].concat());
    }
});
