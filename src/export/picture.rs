//! An image's magnitude as a grey PNG, with its largest value as white.

use super::{Results, damaged, not_written};
use crate::failure::{Failure, Result};
use crate::request::ResultFields;
use std::io::{BufWriter, Write};

/// The first of these that a result has is drawn.
const IMAGES: [&str; 3] = ["signal", "x_mean", "x_hat"];

/// The height and the width. A volume's slices stand one below the other.
pub fn check_picture(shape: Option<&[usize]>) -> Result<[usize; 2]> {
    match shape {
        Some([above @ .., width]) if !above.is_empty() => Ok([above.iter().product(), *width]),
        _ => Err(Failure::field(
            "shape",
            "must have two or three sides for the result to be a picture",
        )),
    }
}

/// Fails unless a result with these `fields` has a picture.
pub fn check_picture_fields(fields: ResultFields) -> Result<()> {
    if fields.has("shape") && IMAGES.iter().any(|name| fields.has(name)) {
        return Ok(());
    }
    let problem = format!(
        "is {fields}; for a picture it must list `shape`, and `signal`, `x_mean` or `x_hat`"
    );
    Err(Failure::field("fields", problem))
}

/// Of the first vector. It writes nothing unless that has a picture.
pub fn png(results: &dyn Results, out: &mut dyn Write) -> Result<()> {
    let vector = results.vector(0)??;
    let [height, width] = check_picture(vector.summary()?.shape.as_deref())?;
    let magnitudes = || {
        let mut images = IMAGES.into_iter().map(|name| vector.values(name));
        let image =
            images.find_map(Result::transpose).ok_or_else(|| damaged("it has no image"))??;
        Result::<_>::Ok(image.shown().map(|value| value.map(f64::abs)))
    };
    let white =
        magnitudes()?.try_fold(f64::MIN_POSITIVE, |most, value| value.map(|v| most.max(v)))?;

    let mut encoder = png::Encoder::new(out, width as u32, height as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let mut file = encoder.write_header().map_err(not_written)?;
    let mut greys = BufWriter::new(file.stream_writer_with_size(64 << 10).map_err(not_written)?);
    for magnitude in magnitudes()? {
        greys.write_all(&[(255.0 * (magnitude? / white)).round() as u8]).map_err(not_written)?;
    }
    greys.into_inner().map_err(not_written)?.finish().map_err(not_written)?;
    file.finish().map_err(not_written)
}
