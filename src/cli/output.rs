//! Writes a result as JSON, `.npz`, CSV or PNG. A file appears whole or not at all.

use super::signals::UNFINISHED;
use crate::export::not_written;
use crate::failure::{Failure, Result};
use crate::memory::lock;
use crate::request::{Reply, Settings, Task};
use crate::{Basis, export};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub enum Output {
    Standard,
    File { path: PathBuf, extension: String },
}

/// A file beside `path` that takes its place when it is complete.
fn stage(path: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    // A temporary file is private by default, and the next step of a pipeline could not read it.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let mut unfinished = lock(&UNFINISHED);
    let staged = builder.tempfile_in(folder.unwrap_or(Path::new(".")))?;
    *unfinished = Some(staged.path().into());
    Ok(staged)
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
        // This one is removed at once, so that not even SIGKILL during the solve leaves a file.
        stage(path).map_err(|error| {
            Failure::field("--out", format!("{path:?} cannot be written: {}", error.kind()))
        })?;
        Ok(Self::File { path: path.into(), extension })
    }

    /// Refuses, before the solve, a task whose result this file could not hold.
    pub fn check(&self, task: &Task) -> Result<()> {
        let fields = task.settings.fields;
        let lacks_signal =
            fields.is_some_and(|fields| fields.has("signal")) && task.settings.basis.is_none();
        match self {
            Self::File { extension, .. }
                if lacks_signal && (extension == "png" || extension == "csv") =>
            {
                return Err(Failure::field("fields", "has `signal`, which only a `basis` gives"));
            }
            Self::File { extension, .. } if extension == "png" => {}
            Self::File { extension, .. } if extension == "csv" => {
                return fields.map_or(Ok(()), export::check_table);
            }
            _ => return Ok(()),
        }
        if task.batch {
            return Err(Failure::field(
                "--out",
                "is a .png, which holds one image; write a batch as .npz",
            ));
        }
        export::check_picture(task.settings.sides())?;
        fields.map_or(Ok(()), export::check_picture_fields)
    }

    pub fn write(self, reply: &Reply, settings: &Settings) -> Result<()> {
        let Self::File { path, extension } = self else {
            return match json(reply, BufWriter::new(io::stdout().lock())) {
                // Whoever reads the pipe has seen enough.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
                written => written.map_err(not_written),
            };
        };
        let staged = stage(&path).map_err(not_written)?;
        let mut file = BufWriter::new(staged.as_file());
        match extension.as_str() {
            "npz" => {
                export::Npz::plan(reply, !has_flat_signal(settings))?.write(reply, &mut file)?
            }
            "csv" => export::table(reply, &mut file)?,
            "png" => export::png(reply, &mut file)?,
            _ => json(reply, &mut file).map_err(not_written)?,
        }
        file.flush().and_then(|()| staged.as_file().sync_all()).map_err(not_written)?;
        drop(file);
        staged.persist(path).map(drop).map_err(|failed| not_written(failed.error))
    }
}

/// The first release wrote these signals flat, and programs read them so.
fn has_flat_signal(settings: &Settings) -> bool {
    settings.operator.is_none()
        && matches!(settings.basis, Some(Basis::Dct | Basis::Haar))
        && settings.sides().is_none_or(|sides| sides.len() == 2)
}

fn json(reply: &Reply, mut out: impl Write) -> io::Result<()> {
    reply.write_json(&mut out)?;
    writeln!(out).and_then(|()| out.flush())
}
