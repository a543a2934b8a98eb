//! One matrix in each format.

use super::Rows;
use flate2::{Compression, read};
use num_complex::Complex64;
use std::io::{Cursor, Read, Write};

type Files = Vec<(&'static str, Vec<u8>)>;

fn is_complex(rows: &Rows) -> bool {
    rows.iter().flatten().any(|value| value.im != 0.0)
}

fn by_columns(rows: &Rows) -> impl Iterator<Item = (usize, usize, Complex64)> {
    (0..rows[0].len()).flat_map(move |k| (0..rows.len()).map(move |m| (m, k, rows[m][k])))
}

pub fn doubles(values: impl IntoIterator<Item = f64>, big_endian: bool) -> Vec<u8> {
    values
        .into_iter()
        .flat_map(if big_endian { f64::to_be_bytes } else { f64::to_le_bytes })
        .collect()
}

fn words(values: impl IntoIterator<Item = usize>, big_endian: bool) -> Vec<u8> {
    let words = values.into_iter().map(|value| value as u32);
    words.flat_map(if big_endian { u32::to_be_bytes } else { u32::to_le_bytes }).collect()
}

pub fn npy(descr: &str, shape: &str, data: Vec<u8>) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': True, 'shape': ({shape}), }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), &data].concat()
}

fn zip(members: Files) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn drain(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

/// The row indices, the column starts and the values of the non-zeros.
fn compressed_columns(rows: &Rows) -> (Vec<usize>, Vec<usize>, Vec<Complex64>) {
    let entries = || by_columns(rows).filter(|entry| entry.2 != Complex64::ZERO);
    let starts = (0..=rows[0].len()).map(|k| entries().filter(|entry| entry.1 < k).count());
    (
        entries().map(|entry| entry.0).collect(),
        starts.collect(),
        entries().map(|entry| entry.2).collect(),
    )
}

fn planes(values: &[Complex64], complex: bool, big_endian: bool) -> Vec<Vec<u8>> {
    let im = complex.then(|| doubles(values.iter().map(|value| value.im), big_endian));
    [doubles(values.iter().map(|value| value.re), big_endian)].into_iter().chain(im).collect()
}

fn level5(rows: &Rows, sparse: bool, big_endian: bool, compress: bool) -> Vec<u8> {
    let element = |kind, data: Vec<u8>| {
        let padding = vec![0; if kind == 15 { 0 } else { data.len().wrapping_neg() % 8 }];
        [words([kind, data.len()], big_endian), data, padding].concat()
    };
    let (complex, (places, starts, nonzeros)) = (is_complex(rows), compressed_columns(rows));
    let flags = usize::from(complex) << 11 | if sparse { 5 } else { 6 };
    let mut parts = vec![
        element(6, words([flags, nonzeros.len()], big_endian)),
        element(5, words([rows.len(), rows[0].len()], big_endian)),
        element(1, b"H".into()),
    ];
    if sparse {
        parts.extend([places, starts].map(|index| element(5, words(index, big_endian))));
    }
    let values = if sparse { nonzeros } else { by_columns(rows).map(|entry| entry.2).collect() };
    parts.extend(planes(&values, complex, big_endian).into_iter().map(|plane| element(9, plane)));
    let mut variable = element(14, parts.concat());
    if compress {
        variable = element(15, drain(read::ZlibEncoder::new(&variable[..], Compression::fast())));
    }
    let version = if big_endian { b"\x01\0MI" } else { b"\0\x01IM" };
    [format!("{:124}", "MATLAB 5.0 MAT-file").as_bytes(), version, &variable].concat()
}

pub fn binary(rows: &Rows) -> Files {
    let (complex, height, width) = (is_complex(rows), rows.len(), rows[0].len());
    let all: Vec<_> = by_columns(rows).map(|entry| entry.2).collect();
    let array = |values: &[Complex64], shape: &str, big_endian| {
        let parts = values
            .iter()
            .flat_map(|value| [value.re].into_iter().chain(complex.then_some(value.im)));
        let descr = [if big_endian { ">" } else { "<" }, if complex { "c16" } else { "f8" }];
        npy(&descr.concat(), shape, doubles(parts, big_endian))
    };
    let dense = |big_endian| array(&all, &format!("{height}, {width}"), big_endian);
    let index =
        |values: Vec<usize>| npy("<i4", &format!("{},", values.len()), words(values, false));
    let (places, starts, nonzeros) = compressed_columns(rows);
    let csc = vec![
        ("format.npy", npy("|S3", "", b"csc".into())),
        ("shape.npy", index(vec![height, width])),
        ("indices.npy", index(places)),
        ("indptr.npy", index(starts)),
        ("data.npy", array(&nonzeros, &format!("{},", nonzeros.len()), false)),
    ];
    let level4 = |big_endian| {
        let header =
            words([1000 * usize::from(big_endian), height, width, complex.into(), 2], big_endian);
        [header, b"H\0".into(), planes(&all, complex, big_endian).concat()].concat()
    };
    vec![
        ("npy", dense(false)),
        ("big-endian npy", dense(true)),
        ("gzipped npy", drain(read::GzEncoder::new(&dense(false)[..], Compression::fast()))),
        ("npz", zip(vec![("H.npy", dense(false))])),
        ("sparse npz", zip(csc)),
        ("v4", level4(false)),
        ("big-endian v4", level4(true)),
        ("v6", level5(rows, false, false, false)),
        ("big-endian sparse v6", level5(rows, true, true, false)),
        ("v7", level5(rows, false, false, true)),
    ]
}

pub fn text(rows: &Rows) -> Files {
    let (complex, height, width) = (is_complex(rows), rows.len(), rows[0].len());
    let cell = |value: &Complex64, [open, between, close]: [&str; 3]| match complex {
        true => format!("{open}{:.17e}{between}{:+.17e}{close}", value.re, value.im),
        false => format!("{:.17e}", value.re),
    };
    let table = |style, between: &str, end: &str| -> String {
        let line = |row: &Vec<_>| {
            row.iter().map(|value| cell(value, style)).collect::<Vec<_>>().join(between) + end
        };
        rows.iter().map(line).collect()
    };
    let (field, prefix) = if complex { ("complex", "complex ") } else { ("real", "") };
    let market = |storage: &str, count: String, place: fn(usize, usize) -> String| {
        let lines = by_columns(rows)
            .map(|(m, k, value)| place(m + 1, k + 1) + &cell(&value, ["", " ", ""]) + "\n");
        format!("%%MatrixMarket matrix {storage} {field} general\n{height} {width} {count}\n")
            + &lines.collect::<String>()
    };
    let part = |pick: fn(&Complex64) -> f64| {
        serde_json::json!(Vec::from_iter(
            rows.iter().map(|row| Vec::from_iter(row.iter().map(pick)))
        ))
    };
    let json = if complex {
        serde_json::json!({"re": part(|v| v.re), "im": part(|v| v.im)})
    } else {
        part(|v| v.re)
    };
    let octave =
        format!("# name: H\n# type: {prefix}matrix\n# rows: {height}\n# columns: {width}\n");
    let (numpy, matlab) = (["(", "", "j)"], ["", "", "i"]);
    let wide = format!("\u{feff}{}", table(matlab, "\t", "\r\n"));
    vec![
        ("numpy.savetxt", table(numpy, " ", "\n").into()),
        ("commas", table(matlab, ",", "\r").into()),
        ("decimal commas", table(matlab, ";", "\r\n").replace('.', ",").into()),
        ("UTF-16", wide.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("Octave", (octave + &table(["(", ",", ")"], " ", "\n")).into()),
        ("array", market("array", String::new(), |_, _| String::new()).into()),
        (
            "coordinate",
            market("coordinate", (height * width).to_string(), |m, k| format!("{m} {k} ")).into(),
        ),
        ("JSON", format!("{json:#}").into()),
    ]
}
