//! Writes a result as JSON, `.npz`, CSV or PNG. A file appears whole or not at all.

use crate::failure::{Code, Failure, Result};
use crate::request::{Reply, Settings, Task};
use crate::{Basis, export};
use std::io::{self, BufWriter, Write};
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
        if !["json", "npz", "csv", "png"].contains(&extension.as_str()) {
            return Err(Failure::field(
                "--out",
                format!("is {path:?}; it must end in .json, .npz, .csv or .png"),
            ));
        }
        let staged = stage(path).map_err(|error| {
            Failure::field("--out", format!("{path:?} cannot be written: {}", error.kind()))
        })?;
        Ok(Self::File { path: path.into(), extension, staged })
    }

    /// Refuses, before the solve, a task whose result this file could not hold.
    pub fn check(&self, task: &Task) -> Result<()> {
        if !matches!(self, Self::File { extension, .. } if extension == "png") {
            return Ok(());
        }
        if task.batch {
            return Err(Failure::field(
                "--out",
                "is a .png, which holds one image; write a batch as .npz",
            ));
        }
        export::check_picture(task.settings.sides()).map(drop)
    }

    pub fn write(self, reply: Reply, settings: &Settings) -> Result<()> {
        let written = match self {
            Self::Standard => json(&reply, BufWriter::new(io::stdout().lock())),
            Self::File { path, extension, staged } => {
                let file = || BufWriter::new(staged.as_file());
                let written = match extension.as_str() {
                    "npz" => export::npz(&reply.into(), !has_flat_signal(settings), file()),
                    "csv" => export::table(&reply.into(), file()),
                    "png" => staged.as_file().write_all(&export::Results::from(reply).to_png()?),
                    _ => json(&reply, file()),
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

/// The first release wrote these signals flat, and programs read them so.
fn has_flat_signal(settings: &Settings) -> bool {
    settings.operator.is_none()
        && matches!(settings.basis, Some(Basis::Dct | Basis::Haar))
        && settings.sides().is_none_or(|sides| sides.len() == 2)
}

fn json(reply: &Reply, mut out: impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut out, reply)?;
    writeln!(out).and_then(|()| out.flush())
}
