//! The library's side of `package.py`. Each line of input is a y through the paper's H of seed 1,
//! and is answered with the seconds that its recovery took.

use bgmp::{Matrix, Options, Precision, nalgebra::DVector};
use std::error::Error;
use std::time::Instant;

fn main() -> Result<(), Box<dyn Error>> {
    let h = Matrix::seeded(1, (5734, 8192), Precision::F32)?;
    for line in std::io::stdin().lines() {
        let y = line?.split(' ').map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let started = Instant::now();
        bgmp::recover(&h, &DVector::from(y), &Options::default())?;
        println!("{}", started.elapsed().as_secs_f64());
    }
    Ok(())
}
