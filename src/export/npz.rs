//! A result as NumPy's `.npz`. In a batch each array has a row for each vector that was recovered,
//! and `vector` says which those are.

use super::{Parts, Results};
use crate::failure::{Code, Result};
use crate::format::npy;
use serde_json::{Value, json};
use std::io::{self, Seek, Write};
use zip::ZipWriter;

pub const NPZ: &str = "application/x-npz";

const WHOLE_NUMBERS: [&str; 5] = ["b_hat", "vector", "iterations", "converged", "outliers"];
/// Each is one number, at this place in the JSON.
const SCALARS: [(&str, Option<&str>); 7] = [
    ("lambda", Some("parameters")),
    ("sigma2", Some("parameters")),
    ("slab_variance", Some("parameters")),
    ("expected_error", None),
    ("prediction_error", None),
    ("iterations", None),
    ("converged", None),
];

type Row<'a> = (&'a [f64], Option<&'a [f64]>);

struct Writer<W: Write + Seek> {
    zip: ZipWriter<W>,
    is_batch: bool,
}

/// `signal` has the request's shape if it `is_shaped`.
pub fn npz(results: &Results, is_shaped: bool, out: impl Write + Seek) -> io::Result<()> {
    let mut out = Writer { zip: ZipWriter::new(out), is_batch: results.is_batch };
    let (vectors, answers): (Vec<_>, Vec<_>) = results.recovered().unzip();
    let shape: Option<Vec<usize>> = answers.first().and_then(|answer| answer.field("shape"));
    let all: Vec<_> = answers.iter().map(|answer| answer.columns()).collect();
    for (i, (name, re, _)) in all.first().into_iter().flatten().enumerate() {
        let sides =
            shape.clone().filter(|_| is_shaped && *name == "signal").unwrap_or(vec![re.len()]);
        out.rows(
            name,
            &sides,
            all.iter().map(|columns| (&columns[i].1[..], columns[i].2)).collect(),
        )?;
    }
    let intercepts: Vec<_> = answers.iter().filter_map(|answer| answer.intercept()).collect();
    if !intercepts.is_empty() {
        let rows = intercepts
            .iter()
            .map(|(re, im)| (std::slice::from_ref(re), im.as_ref().map(std::slice::from_ref)));
        out.rows("intercept", &[], rows.collect())?;
    }
    for (name, within) in SCALARS {
        let scalar = |answer: &&Parts| {
            let value =
                within.map_or(answer.rest.get(name), |outer| answer.rest.get(outer)?.get(name))?;
            value.as_f64().or(value.as_bool().map(f64::from))
        };
        let values: Option<Vec<_>> = answers.iter().map(scalar).collect();
        values.map_or(Ok(()), |values| out.scalars(name, &values))?;
    }
    let codes = |answer: &Parts| {
        let warnings = answer.rest.get("warnings").and_then(Value::as_array).into_iter().flatten();
        Vec::from_iter(warnings.filter_map(|warning| warning["code"].as_str().map(String::from)))
    };
    let report = |parts: &Result<Parts>| {
        parts.as_ref().map_or_else(|error| json!({"error": error}), |parts| json!(parts.rest))
    };
    if results.is_batch {
        out.scalars("vector", &Vec::from_iter(vectors.iter().map(|&vector| vector as f64)))?;
        out.texts(
            "warnings",
            &Vec::from_iter(answers.iter().map(|answer| codes(answer).join(" "))),
        )?;
        out.report(&json!({"results": Vec::from_iter(results.each.iter().map(report))}))?;
    } else if let [answer] = answers[..] {
        // The lists of a batch differ in length, so only its report has them.
        if let Some(rows) = answer.field::<Vec<f64>>("outliers") {
            out.rows("outliers", &[rows.len()], vec![(&rows, None)])?;
        }
        out.texts("warnings", &codes(answer))?;
        out.report(&json!(answer.rest))?;
    }
    out.zip.finish()?.flush()
}

impl Results {
    pub fn to_npz(&self) -> Result<Vec<u8>> {
        let mut file = io::Cursor::new(Vec::new());
        npz(self, true, &mut file)
            .map_err(|error| Code::Internal.because(format!("cannot write the result: {error}")))?;
        Ok(file.into_inner())
    }
}

impl<W: Write + Seek> Writer<W> {
    fn start(&mut self, name: &str, descr: &str, sides: &[usize]) -> io::Result<()> {
        let options = zip::write::SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored);
        self.zip.start_file(format!("{name}.npy"), options.large_file(true))?;
        self.zip.write_all(&npy::header(descr, sides))
    }

    /// A row of these `sides` for each vector.
    fn rows(&mut self, name: &str, sides: &[usize], rows: Vec<Row<'_>>) -> io::Result<()> {
        let is_whole = WHOLE_NUMBERS.contains(&name);
        let descr = match rows.first() {
            _ if is_whole => "<i8",
            Some((_, Some(_))) => "<c16",
            _ => "<f8",
        };
        let count = self.is_batch.then_some(rows.len());
        self.start(name, descr, &[count.as_slice(), sides].concat())?;
        let encoded =
            |value: f64| if is_whole { (value as i64).to_le_bytes() } else { value.to_le_bytes() };
        for (re, im) in rows {
            let bytes: Vec<_> = match im {
                Some(im) => {
                    re.iter().zip(im).flat_map(|(&re, &im)| [re, im].map(encoded)).collect()
                }
                None => re.iter().copied().map(encoded).collect(),
            };
            self.zip.write_all(bytes.as_flattened())?;
        }
        Ok(())
    }

    fn scalars(&mut self, name: &str, values: &[f64]) -> io::Result<()> {
        self.rows(name, &[], values.chunks(1).map(|value| (value, None)).collect())
    }

    /// As NumPy's strings, which are UTF-32 of one length.
    fn texts(&mut self, name: &str, texts: &[String]) -> io::Result<()> {
        let width = texts.iter().map(|text| text.chars().count()).fold(1, usize::max);
        self.start(name, &format!("<U{width}"), &[texts.len()])?;
        let padded =
            texts.iter().flat_map(|text| text.chars().chain(std::iter::repeat('\0')).take(width));
        self.zip
            .write_all(&Vec::from_iter(padded.flat_map(|letter| u32::from(letter).to_le_bytes())))
    }

    /// The JSON without its long arrays, as one string of bytes.
    fn report(&mut self, rest: &Value) -> io::Result<()> {
        let text = rest.to_string();
        self.start("report", &format!("|S{}", text.len()), &[])?;
        self.zip.write_all(text.as_bytes())
    }
}
