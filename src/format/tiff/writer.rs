//! Which program wrote a TIFF.

use serde::Deserialize;

/// Programs whose files mean something of their own.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Writer {
    /// It marks its booleans as white for 0, and still means them as they are stored.
    Tifffile,
    /// Its palettes only colour the display.
    ImageJ,
    Other,
}

impl Writer {
    pub fn of(description: &str, software: &str) -> Self {
        if description.starts_with("ImageJ=") {
            Self::ImageJ
        } else if software.starts_with("tifffile") || shaped(description).is_some() {
            Self::Tifffile
        } else {
            Self::Other
        }
    }
}

/// tifffile's description of a series.
#[derive(Deserialize)]
pub(super) struct Shaped {
    pub shape: Vec<usize>,
    #[serde(default)]
    pub truncated: bool,
}

pub(super) fn shaped(description: &str) -> Option<Shaped> {
    let Some(sides) = description.strip_prefix("shape=(") else {
        return serde_json::from_str(description).ok();
    };
    // As it was written until 2015.
    let sides = sides.trim_end_matches([')', ',']).split(',').map(|side| side.trim().parse().ok());
    Some(Shaped { shape: sides.collect::<Option<_>>()?, truncated: false })
}
