//! Grey TIFF and BigTIFF. The values are the stored ones, unscaled, and the pages are the first axes.
//!
//! The tiff crate is not used: it misreads absent tiles and reversed bits, and lacks packed samples,
//! palettes and the compression that MATLAB gives a mask.

mod axes;
mod codec;
mod directory;
mod page;
mod writer;

use super::{Array, Variable, bad};
use crate::failure::{Failure, Result};
use crate::memory::Lease;
use axes::Axes;
use bytes::Bytes;
use directory::{Directory, tag};
use page::{Page, Pixels};
use writer::Writer;

const CONVERT: &str = "read it with tifffile.imread, and save it with numpy.save";

pub(super) fn read(file: &Bytes, lease: &Lease) -> Result<Variable> {
    let mut directories = Directory::all(file, lease)?;
    let mut notes = Vec::new();
    let is_preview =
        |page: &Directory| page.number(tag::SUBFILE_TYPE).is_some_and(|kind| kind % 2 == 1);
    if directories.iter().any(is_preview) && !directories.iter().all(is_preview) {
        directories.retain(|page| !is_preview(page));
        notes.push("skipped the pages that are marked as previews".into());
    }
    let first = directories.first().ok_or_else(|| damaged("it has no page"))?;
    let description = first.text(tag::DESCRIPTION, lease)?;
    let writer = Writer::of(&description, &first.text(tag::SOFTWARE, lease)?);
    let page = Page::new(first, writer)?;
    let Axes { leading, is_one_run } =
        Axes::of(&description, &page, directories.len(), &mut notes)?;

    let frames = leading.iter().map(|&side| side as f64).product::<f64>();
    let len = frames * page.height as f64 * page.width as f64;
    lease.take(len * if page.is_complex() { 16.0 } else { 8.0 })?;
    let mut pixels = Pixels::zeros(len as usize, page.is_complex());
    for frame in 0..frames as usize {
        let own = Page::new(&directories[if is_one_run { 0 } else { frame }], writer)?;
        if (own.height, own.width, own.is_complex()) != (page.height, page.width, page.is_complex())
        {
            return Err(bad(
                "this TIFF's pages differ in size or kind; save one series alone, or one page",
            ));
        }
        let own = if is_one_run { own.later_frame(frame)? } else { own };
        own.read(&mut pixels.frame(frame, page.height * page.width), lease)?;
    }
    notes.extend(page.notes(lease)?);
    let is_calibrated = writer == Writer::ImageJ && description.contains("\ncf=");
    let metadata = first.text(tag::GDAL_METADATA, lease)?;
    if is_calibrated
        || ["role=\"scale\"", "role=\"offset\""].iter().any(|role| metadata.contains(role))
    {
        notes.push("read the values as they are stored, without the file's calibration".into());
    }
    let sides = [&leading[..], &[page.height, page.width]].concat();
    let Pixels { re, im } = pixels;
    let array = Array::with_axes(&sides, true, re.into(), im.map(Into::into))?;
    Ok(Variable { notes, ..Variable::new("", Ok(array)) })
}

fn damaged(cause: impl std::fmt::Display) -> Failure {
    bad(format!("this TIFF cannot be read: {cause}"))
}

fn unsupported(what: impl std::fmt::Display) -> Failure {
    bad(format!("this TIFF {what}, which is not read; {CONVERT}"))
}
