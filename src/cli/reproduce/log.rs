//! The outcomes so far, one on a line, from which an interrupted run goes on.

use super::experiments::{Outcome, Unit};
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

pub type Done = HashMap<Unit, Outcome>;

pub struct Log(File);

impl Log {
    pub fn open(directory: &Path) -> io::Result<(Self, Done)> {
        std::fs::create_dir_all(directory)?;
        let mut file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(directory.join("progress.jsonl"))?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        // A line that was cut off does not parse, so its unit is done again.
        let done = bytes
            .split(|&byte| byte == b'\n')
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect();
        if bytes.last().is_some_and(|&last| last != b'\n') {
            file.write_all(b"\n")?;
        }
        Ok((Self(file), done))
    }

    /// One write, so that lines from several threads do not mix.
    pub fn append(&self, unit: &Unit, outcome: &Outcome) -> io::Result<()> {
        (&self.0).write_all((serde_json::to_string(&(unit, outcome))? + "\n").as_bytes())
    }
}
