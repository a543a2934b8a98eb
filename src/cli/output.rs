//! Writes a result as JSON, `.npz` or CSV. A file appears whole or not at all.

use crate::failure::{Code, Failure, Result};
use crate::format::npy;
use crate::request::{Answer, Reply};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub enum Output {
    Standard,
    File { path: PathBuf, extension: String, staged: NamedTempFile },
}

/// A file beside `path` that takes its place when it is complete.
pub fn stage(path: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    // A temporary file is private by default, and the next step of a pipeline could not read it.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    builder.tempfile_in(
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")),
    )
}

impl Output {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::Standard);
        };
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if !["json", "npz", "csv"].contains(&extension.as_str()) {
            return Err(Failure::field(
                "--out",
                format!("is {path:?}; it must end in .json, .npz or .csv"),
            ));
        }
        let staged = stage(path).map_err(|error| {
            Failure::field("--out", format!("{path:?} cannot be written: {}", error.kind()))
        })?;
        Ok(Self::File { path: path.into(), extension, staged })
    }

    pub fn write(self, reply: &Reply) -> Result<()> {
        let written = match self {
            Self::Standard => json(reply, BufWriter::new(io::stdout().lock())),
            Self::File { path, extension, staged } => {
                let file = BufWriter::new(staged.as_file());
                let written = match extension.as_str() {
                    "npz" => npz(reply, file),
                    "csv" => table(reply, file),
                    _ => json(reply, file),
                };
                written
                    .and_then(|()| staged.as_file().sync_all())
                    .and_then(|()| staged.persist(path).map(drop).map_err(|failed| failed.error))
            }
        };
        match written {
            // Whoever reads the pipe has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.map_err(|error| {
                Code::Internal.because(format!("cannot write the result: {error}"))
            }),
        }
    }
}

fn json(reply: &Reply, mut out: impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut out, reply)?;
    writeln!(out).and_then(|()| out.flush())
}

/// A name, real parts, and any imaginary parts.
type Column<'a> = (&'static str, std::borrow::Cow<'a, [f64]>, Option<&'a [f64]>);

fn columns(answer: &Answer) -> Vec<Column<'_>> {
    let (x_hat, signal) =
        (answer.x_hat.parts(), answer.signal.as_ref().map(|signal| signal.parts()));
    let b_hat = answer.b_hat.iter().map(|&b| f64::from(b)).collect();
    let all = [
        ("x_hat", x_hat.0.into(), x_hat.1),
        ("b_hat", b_hat, None),
        ("mse", answer.mse[..].into(), None),
        ("llr", answer.llr[..].into(), None),
    ];
    // Programs read a table's columns by place, so a new one goes last.
    let later = [signal.map(|parts| ("signal", parts)), Some(("x_mean", answer.x_mean.parts()))];
    let later = later.into_iter().flatten().map(|(name, (re, im))| (name, re.into(), im));
    all.into_iter().chain(later).collect()
}

/// A row for each entry. A batch has a first column `vector`, and no rows for one that failed.
fn table(reply: &Reply, out: impl Write) -> io::Result<()> {
    let (mut out, batch, mut headed) =
        (csv::Writer::from_writer(out), matches!(reply, Reply::Batch(_)), false);
    for (vector, answer) in reply.each().into_iter().enumerate() {
        let Ok(answer) = answer else { continue };
        let (columns, mut parts) = (columns(answer), Vec::new());
        for (name, re, im) in &columns {
            match im {
                Some(im) => {
                    parts.extend([(format!("{name}_re"), &re[..]), (format!("{name}_im"), im)])
                }
                None => parts.push(((*name).into(), re)),
            }
        }
        let intercept = answer.intercept.as_ref().map(|intercept| intercept.parts());
        let constants = match intercept {
            Some((re, Some(im))) => vec![("intercept_re", re[0]), ("intercept_im", im[0])],
            Some((re, None)) => vec![("intercept", re[0])],
            None => Vec::new(),
        };
        if !std::mem::replace(&mut headed, true) {
            let numbers = parts
                .iter()
                .map(|part| part.0.as_str())
                .chain(constants.iter().map(|constant| constant.0));
            let name = answer.names.is_some().then_some("name");
            out.write_record(batch.then_some("vector").into_iter().chain(numbers).chain(name))?;
        }
        for k in 0..answer.mse.len() {
            let numbers = parts
                .iter()
                .map(|(_, values)| values[k])
                .chain(constants.iter().map(|constant| constant.1));
            let numbers =
                numbers.map(|value| format!("{value:?}").trim_end_matches(".0").to_owned());
            let name = answer.names.as_ref().map(|names| as_text(&names[k]));
            out.write_record(
                batch.then(|| vector.to_string()).into_iter().chain(numbers).chain(name),
            )?;
        }
    }
    out.flush()
}

/// A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name.into()
    }
}

/// A batch has a row for each vector that was recovered, and `vector` says which those are.
fn npz(reply: &Reply, out: impl Write + Seek) -> io::Result<()> {
    let each = reply.each();
    let (vectors, answers): (Vec<_>, Vec<_>) = each
        .iter()
        .enumerate()
        .filter_map(|(i, answer)| Some((i as f64, *answer.as_ref().ok()?)))
        .unzip();
    let (mut zip, batch) = (zip::ZipWriter::new(out), matches!(reply, Reply::Batch(_)));
    let mut add =
        |name: &str, len: Option<usize>, rows: Vec<(&[f64], Option<&[f64]>)>| -> io::Result<()> {
            let (whole, complex) = (
                ["b_hat", "vector", "iterations", "converged", "outliers"].contains(&name),
                rows.iter().any(|row| row.1.is_some()),
            );
            let sizes: Vec<_> = batch.then_some(rows.len()).into_iter().chain(len).collect();
            let options = zip::write::SimpleFileOptions::default()
                .compression_method(zip::CompressionMethod::Stored);
            zip.start_file(format!("{name}.npy"), options.large_file(true))?;
            zip.write_all(&npy::header(
                if whole {
                    "<i8"
                } else if complex {
                    "<c16"
                } else {
                    "<f8"
                },
                &sizes,
            ))?;
            for (re, im) in rows {
                let values = re
                    .iter()
                    .enumerate()
                    .flat_map(|(k, &re)| std::iter::once(re).chain(im.map(|im| im[k])));
                let bytes = values.flat_map(|value| {
                    if whole { (value as i64).to_le_bytes() } else { value.to_le_bytes() }
                });
                zip.write_all(&bytes.collect::<Vec<_>>())?;
            }
            Ok(())
        };
    let all: Vec<_> = answers.iter().map(|answer| columns(answer)).collect();
    for (i, (name, re, _)) in all.first().into_iter().flatten().enumerate() {
        add(
            name,
            Some(re.len()),
            all.iter().map(|columns| (&columns[i].1[..], columns[i].2)).collect(),
        )?;
    }
    let intercepts: Vec<_> =
        answers.iter().filter_map(|answer| Some(answer.intercept.as_ref()?.parts())).collect();
    if !intercepts.is_empty() {
        add("intercept", None, intercepts)?;
    }
    // The lists of a batch differ in length, so only its JSON has them.
    if let Reply::One(answer) = reply
        && let Some(outliers) = &answer.outliers
    {
        let rows: Vec<_> = outliers.iter().map(|&m| m as f64).collect();
        add("outliers", Some(rows.len()), vec![(&rows, None)])?;
    }
    let scalar =
        |pick: fn(&Answer) -> f64| answers.iter().map(|answer| pick(answer)).collect::<Vec<_>>();
    let scalars = [
        ("lambda", scalar(|answer| answer.parameters.lambda)),
        ("sigma2", scalar(|answer| answer.parameters.sigma2)),
        ("slab_variance", scalar(|answer| answer.parameters.slab_variance)),
        ("expected_error", scalar(|answer| answer.expected_error)),
        ("iterations", scalar(|answer| answer.iterations as f64)),
        ("converged", scalar(|answer| answer.converged.into())),
    ];
    for (name, values) in scalars.into_iter().chain(batch.then_some(("vector", vectors))) {
        add(name, None, values.chunks(1).map(|value| (value, None)).collect())?;
    }
    zip.finish()?.flush()
}
