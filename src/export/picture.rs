//! An image's magnitude as a grey PNG, with its largest value as white.

use super::{Parts, Results, one_vector};
use crate::failure::{Code, Failure, Result};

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

impl Results {
    /// Of its first vector.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        encoded(self.each[0].as_ref().map_err(Failure::clone)?)
    }
}

/// Of one vector of a stored result.
pub fn png(json: &[u8], vector: usize) -> Result<Vec<u8>> {
    encoded(&one_vector(json, vector)?)
}

fn encoded(answer: &Parts) -> Result<Vec<u8>> {
    let [height, width] = check_picture(answer.field::<Vec<usize>>("shape").as_deref())?;
    let image = answer.signal.as_ref().or(answer.x_mean.as_ref()).unwrap_or(&answer.x_hat);
    let magnitudes = || (0..height * width).map(|k| image.shown(k).abs());
    let white = magnitudes().fold(f64::MIN_POSITIVE, f64::max);
    let greys: Vec<_> = magnitudes().map(|value| (255.0 * (value / white)).round() as u8).collect();
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, height as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let written = encoder.write_header().and_then(|mut writer| {
        writer.write_image_data(&greys)?;
        writer.finish()
    });
    written
        .map_err(|error| Code::Internal.because(format!("cannot write the picture: {error}")))?;
    Ok(file)
}
