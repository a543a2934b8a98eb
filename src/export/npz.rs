//! A result as NumPy's `.npz`. In a batch each array has a row for each vector that was recovered,
//! and `vector` says which those are. Their `support` and `values` stand end to end, and `offsets`
//! says where each starts, as in a CSR matrix.
//!
//! One pass over the results finds every member's length and checksum, and then one pass writes each.

use super::zip::{self, Entry, Tally};
use super::{
    Results, SCALARS, SPARSE_ARRAYS, Values, Vector, arrays, not_written, put, write_each,
    write_error,
};
use crate::failure::Result;
use crate::format::npy;
use crate::format::write::push_value;
use crate::request::ResultFields;
use num_complex::Complex64;
use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::io::{BufWriter, Write};

pub const NPZ: &str = "application/x-npz";

const WHOLE_NUMBERS: [&str; 7] =
    ["b_hat", "vector", "iterations", "converged", "outliers", "support", "offsets"];
/// Bytes that are gathered for one write.
const RUN: usize = 8 << 10;

pub struct Npz {
    members: Vec<Member>,
}

struct Member {
    entry: Entry,
    /// Of the `.npy`.
    header: Vec<u8>,
    content: Content,
}

enum Content {
    /// The field of this name, of each vector in turn.
    Values(&'static str),
    /// A number for each vector.
    Held(Vec<u8>),
    Texts(Texts),
    /// The JSON without its long arrays, as one string of bytes.
    Report,
}

/// What the first pass finds of one array.
#[derive(Default)]
struct Found {
    tally: Tally,
    /// The length of a row, and whether it is complex.
    form: Option<(usize, bool)>,
    /// Of all rows together.
    len: usize,
}

const COEFFICIENTS: &str = "covariate_coefficients";

/// What it finds of the vectors that were recovered.
#[derive(Default)]
struct Survey {
    arrays: BTreeMap<&'static str, Found>,
    vectors: Vec<u8>,
    /// Where each vector's non-zeros end.
    ends: Vec<u8>,
    scalars: [Vec<u8>; SCALARS.len()],
    /// 0 for a vector whose model has none.
    intercepts: Vec<Complex64>,
    /// Whether the intercepts are complex, if any vector has one.
    complex_intercept: Option<bool>,
    warnings: Texts,
    fields: Option<ResultFields>,
    shape: Option<Vec<usize>>,
    report: Tally,
}

impl Npz {
    /// The most that it holds for each vector.
    pub const VECTOR_BYTES: f64 = 160.0;

    /// `signal` has the request's shape if it `is_shaped`.
    pub fn plan(results: &dyn Results, is_shaped: bool) -> Result<Self> {
        let mut survey = Survey::of(results.fields());
        let mut report = BufWriter::new(Tally::default());
        write_report(results, &mut report, |place, vector| {
            survey.add(results.first() + place, vector, results.is_batch())
        })?;
        survey.report = report.into_inner().map_err(not_written)?;
        survey.shape = survey.shape.filter(|_| is_shaped);
        Ok(Self { members: survey.into_members(results.is_batch())? })
    }

    pub fn len(&self) -> u64 {
        self.directory().1
    }

    fn directory(&self) -> (Vec<u8>, u64) {
        zip::directory(self.members.iter().map(|member| &member.entry))
    }

    /// `results` are those that it was planned for.
    pub fn write(&self, results: &dyn Results, out: &mut dyn Write) -> Result<()> {
        for Member { entry, header, content } in &self.members {
            put(out, &[&entry.local_header()[..], header].concat())?;
            match content {
                Content::Held(bytes) => put(out, bytes)?,
                Content::Texts(texts) => texts.write(out)?,
                Content::Report => write_report(results, out, |_, _| Ok(()))?,
                Content::Values(name) => {
                    for place in 0..results.count() {
                        if let Ok(vector) = results.vector(place)?
                            && let Some(values) = vector.values(name)?
                        {
                            write_values(name, values, out)?;
                        }
                    }
                }
            }
        }
        put(out, &self.directory().0)
    }
}

impl Survey {
    /// The arrays of the non-zeros are there even if no vector was recovered.
    fn of(fields: Option<ResultFields>) -> Self {
        let sparse =
            SPARSE_ARRAYS.into_iter().filter(|name| fields.is_some_and(|fields| fields.has(name)));
        let empty = |name| (name, Found { form: Some((0, false)), ..Found::default() });
        Self { arrays: sparse.map(empty).collect(), fields, ..Self::default() }
    }

    fn add(&mut self, place: usize, vector: &dyn Vector, is_batch: bool) -> Result<()> {
        // The lists of outliers in a batch differ in length, so only its report has them.
        for name in arrays().chain([COEFFICIENTS]).chain((!is_batch).then_some("outliers")) {
            let Some(values) = vector.values(name)? else { continue };
            let (found, is_complex) = (self.arrays.entry(name).or_default(), values.is_complex);
            let len = write_values(name, values, &mut found.tally)?;
            found.form = Some((len, is_complex));
            found.len += len;
        }
        if let Some(found) = SPARSE_ARRAYS.iter().find_map(|name| self.arrays.get(name)) {
            push(&mut self.ends, "offsets", (found.len as f64).into(), false);
        }
        let summary = vector.summary()?;
        push(&mut self.vectors, "vector", (place as f64).into(), false);
        for ((name, bytes), value) in SCALARS.iter().zip(&mut self.scalars).zip(summary.scalars) {
            value.inspect(|value| push(bytes, name, value.into(), false));
        }
        self.intercepts.push(summary.intercept.map_or(Complex64::ZERO, |c| c.widen()));
        self.complex_intercept =
            self.complex_intercept.or(summary.intercept.map(|c| c.is_complex()));
        match summary.codes {
            Some(codes) if is_batch => self.warnings.push(codes.join(" ")),
            Some(codes) => codes.into_iter().for_each(|code| self.warnings.push(code)),
            None => {}
        }
        self.shape = summary.shape;
        Ok(())
    }

    fn into_members(self, is_batch: bool) -> Result<Vec<Member>> {
        let count = self.intercepts.len();
        let header = |name: &str, is_complex: bool, sides: &[usize]| {
            let descr = if is_complex { "<c16" } else { "<f8" };
            let descr = if WHOLE_NUMBERS.contains(&name) { "<i8" } else { descr };
            let rows = match name {
                "offsets" => Some(count + 1),
                name => Some(count).filter(|_| is_batch && !SPARSE_ARRAYS.contains(&name)),
            };
            npy::header(descr, &[rows.as_slice(), sides].concat())
        };
        let array = |name: &'static str| {
            let Found { tally, form, len: all } = self.arrays.get(name)?;
            let (len, is_complex) = (*form)?;
            let len = if SPARSE_ARRAYS.contains(&name) { *all } else { len };
            let sides = self.shape.clone().filter(|_| name == "signal").unwrap_or(vec![len]);
            Some(Member::new(name, header(name, is_complex, &sides), Content::Values(name), tally))
        };
        let held = |name: &str, is_complex: bool, bytes: Vec<u8>| {
            let tally = tally_of(|out| put(out, &bytes))?;
            Result::<_>::Ok(Member::new(
                name,
                header(name, is_complex, &[]),
                Content::Held(bytes),
                &tally,
            ))
        };

        let mut members: Vec<_> = arrays().filter_map(array).collect();
        if is_batch && SPARSE_ARRAYS.iter().any(|name| self.arrays.contains_key(name)) {
            members.push(held("offsets", false, [&0i64.to_le_bytes(), &self.ends[..]].concat())?);
        }
        if let Some(is_complex) = self.complex_intercept {
            let mut bytes = Vec::new();
            self.intercepts.iter().for_each(|&c| push(&mut bytes, "intercept", c, is_complex));
            members.push(held("intercept", is_complex, bytes)?);
        }
        for (name, bytes) in SCALARS.into_iter().zip(self.scalars) {
            if bytes.len() == 8 * count && (count > 0 || self.fields.is_none()) {
                members.push(held(name, false, bytes)?);
            }
        }
        if is_batch {
            members.push(held("vector", false, self.vectors)?);
        }
        members.extend(["outliers", COEFFICIENTS].into_iter().filter_map(array));
        if self.fields.is_none_or(|fields| fields.has("warnings")) {
            let texts = self.warnings;
            let tally = tally_of(|out| texts.write(out))?;
            let of_texts = npy::header(&format!("<U{}", texts.width()), &[texts.chosen.len()]);
            members.push(Member::new("warnings", of_texts, Content::Texts(texts), &tally));
        }
        let of_report = npy::header(&format!("|S{}", self.report.len), &[]);
        members.push(Member::new("report", of_report, Content::Report, &self.report));
        Ok(members)
    }
}

impl Member {
    fn new(name: &str, header: Vec<u8>, content: Content, tally: &Tally) -> Self {
        Self {
            entry: Entry { name: format!("{name}.npy"), tally: tally.after(&header) },
            header,
            content,
        }
    }
}

/// NumPy's strings, which are UTF-32 of one length. Few of them differ.
#[derive(Default)]
struct Texts {
    distinct: Vec<String>,
    chosen: Vec<u32>,
}

impl Texts {
    fn push(&mut self, text: String) {
        let known = self.distinct.iter().position(|known| *known == text);
        self.chosen.push(known.unwrap_or(self.distinct.len()) as u32);
        self.distinct.extend(known.is_none().then_some(text));
    }

    fn width(&self) -> usize {
        self.distinct.iter().map(|text| text.chars().count()).fold(1, usize::max)
    }

    fn write(&self, out: &mut dyn Write) -> Result<()> {
        let width = self.width();
        let encoded = |text: &String| {
            let padded = text.chars().chain(std::iter::repeat('\0')).take(width);
            Vec::from_iter(padded.flat_map(|letter| u32::from(letter).to_le_bytes()))
        };
        let encoded: Vec<_> = self.distinct.iter().map(encoded).collect();
        self.chosen.iter().try_for_each(|&chosen| put(out, &encoded[chosen as usize]))
    }
}

/// Also shows each vector that was recovered to `visit`.
fn write_report(
    results: &dyn Results,
    out: &mut dyn Write,
    mut visit: impl FnMut(usize, &dyn Vector) -> Result<()>,
) -> Result<()> {
    write_each(results, out, |place, out| match results.vector(place)? {
        Ok(vector) => visit(place, vector.borrow()).and_then(|()| vector.report(out)),
        Err(error) => write_error(&error, out),
    })
}

/// Returns their count.
fn write_values(name: &str, values: Values<'_>, out: &mut dyn Write) -> Result<usize> {
    let (mut bytes, mut count) = (Vec::with_capacity(RUN), 0);
    let is_whole = WHOLE_NUMBERS.contains(&name);
    for value in values.each {
        push_as(&mut bytes, is_whole, value?, values.is_complex);
        count += 1;
        if bytes.len() >= RUN {
            put(out, &bytes)?;
            bytes.clear();
        }
    }
    put(out, &bytes).map(|()| count)
}

fn push(bytes: &mut Vec<u8>, name: &str, value: Complex64, is_complex: bool) {
    push_as(bytes, WHOLE_NUMBERS.contains(&name), value, is_complex)
}

fn push_as(bytes: &mut Vec<u8>, is_whole: bool, value: Complex64, is_complex: bool) {
    match is_whole {
        true => bytes.extend_from_slice(&(value.re as i64).to_le_bytes()),
        false => push_value(bytes, value, is_complex, false),
    }
}

fn tally_of(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Tally> {
    let mut tally = Tally::default();
    write(&mut tally).map(|()| tally)
}
