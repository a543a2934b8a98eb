//! Which of 200 devices are sending? Each has a complex pilot of 32 symbols, and a base station
//! with 8 antennas hears the sum of the active ones, each through its own fading channel.

use bgmp::nalgebra::{Complex, DMatrix, DVector};
use bgmp::{Matrix, Measurement, Options, Precision};
use rand::{RngExt, SeedableRng};

fn main() -> Result<(), bgmp::Error> {
    let (devices, symbols, antennas) = (200, 32, 8);
    let active: Vec<usize> = (5..devices).step_by(13).collect();

    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut gaussian = || {
        let (radius, turn): (f64, f64) = random.random();
        Complex::from_polar((-(1.0 - radius).ln()).sqrt(), std::f64::consts::TAU * turn)
    };
    let pilots = DMatrix::from_fn(symbols, devices, |_, _| gaussian());
    let listen = |_antenna| {
        let channels =
            DVector::from_fn(devices, |k, _| gaussian() * f64::from(active.contains(&k)));
        Measurement::from((&pilots * channels).map(|heard| heard + gaussian() * 0.1))
    };
    let heard: Vec<_> = (0..antennas).map(listen).collect();

    // Every antenna hears the same devices.
    let mut options = Options::default();
    options.joint_support = true;
    let h = Matrix::from_dense(&pilots, Precision::F64)?;
    let first = bgmp::recover_batch(&h, &heard, &options, &mut ())?.remove(0)?;

    let detected: Vec<usize> = (0..devices).filter(|&k| first.b_hat[k]).collect();
    println!("active:   {active:?}\ndetected: {detected:?}");
    assert_eq!(detected, active);
    Ok(())
}
