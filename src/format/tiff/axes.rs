//! The axes that a stack's pages stand for, as tifffile, ImageJ and OME describe them.

use super::page::Page;
use super::unsupported;
use super::writer::{Shaped, shaped};
use crate::failure::Result;
use crate::format::xml;
use crate::matrix::shape::long;

pub(super) struct Axes {
    /// Those before a page's own two.
    pub leading: Vec<usize>,
    /// Whether only the first frame has a page, and the values of the others follow its own.
    pub is_one_run: bool,
}

impl Axes {
    pub fn of(
        description: &str,
        page: &Page<'_>,
        pages: usize,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let described = match shaped(description) {
            Some(shaped) => of_tifffile(shaped, page),
            None if description.starts_with("ImageJ=") => Some(of_imagej(description)),
            None => of_ome(description, page.channels)?,
        };
        let plain = Self { leading: long(&[pages]), is_one_run: false };
        let Some(Self { leading, is_one_run }) = described else { return Ok(plain) };
        let frames = leading.iter().fold(1, |frames: usize, &side| frames.saturating_mul(side));
        if frames <= 1 {
            return Ok(plain);
        }
        let is_one_run = is_one_run && (pages > 1 || page.has_room_for(frames));
        if frames == pages || (is_one_run && pages == 1) {
            return Ok(Self { leading, is_one_run: frames != pages });
        }
        if is_one_run && shaped(description).is_some() {
            return Err(unsupported("holds several series, and gives some frames no page"));
        }
        notes.push(format!(
            "read the {pages} pages as they come, though the first one's description tells of {frames}"
        ));
        Ok(plain)
    }
}

/// `None` if another program has changed the pages, and left the description.
fn of_tifffile(Shaped { shape, truncated }: Shaped, page: &Page<'_>) -> Option<Axes> {
    let Page { height, width, channels, .. } = *page;
    let own =
        long(&if page.is_planar { [channels, height, width] } else { [height, width, channels] });
    Some(Axes { leading: long(&shape).strip_suffix(&own[..])?.into(), is_one_run: truncated })
}

/// ImageJ gives a very large stack a single page.
fn of_imagej(description: &str) -> Axes {
    let count = |key: &str| {
        let found = description.lines().find_map(|line| line.strip_prefix(key)?.parse().ok());
        found.unwrap_or(1)
    };
    let sides = long(&["frames=", "slices=", "channels="].map(count));
    let images = count("images=");
    let is_whole =
        sides.iter().try_fold(1, |all: usize, &side| all.checked_mul(side)) == Some(images);
    Axes { leading: if is_whole { sides } else { vec![images] }, is_one_run: true }
}

/// Of the first image, whose pixels may each hold several of its `channels`.
fn of_ome(description: &str, channels: usize) -> Result<Option<Axes>> {
    let mut tags = xml::tags(description.as_bytes());
    let Some(pixels) = tags.find(|tag| tag.is("Pixels")) else { return Ok(None) };
    let Some(order) = pixels.get("DimensionOrder") else { return Ok(None) };
    // After X and Y, from the fastest to the slowest.
    let axes = order.chars().skip(2).take(3).map(|axis| {
        let size = pixels.count(&format!("Size{axis}")).unwrap_or(1);
        (axis, if axis == 'C' { size.div_ceil(channels) } else { size })
    });
    let axes: Vec<_> = axes.collect();
    let runs = tags.take_while(|tag| !tag.is("Pixels")).filter(|tag| tag.is("TiffData"));
    let mut shifts = runs.map(|run| {
        let place = axes.iter().rev().fold(0, |place: usize, (axis, size)| {
            let first = run.count(&format!("First{axis}")).unwrap_or(0);
            place.wrapping_mul(*size).wrapping_add(first)
        });
        (run.count("IFD").unwrap_or(0), place)
    });
    // The planes of other files start again at page 0.
    let mut last_page = None;
    let is_shuffled = shifts.any(|(page, place)| {
        let is_new = last_page < Some(page);
        last_page = last_page.max(Some(page));
        page != place && page > 0 && is_new
    });
    if is_shuffled {
        return Err(unsupported("is OME with its planes in an order of their own"));
    }
    let sides: Vec<_> = axes.iter().rev().map(|axis| axis.1).collect();
    Ok(Some(Axes { leading: long(&sides), is_one_run: false }))
}
