//! Random signs from a fixed seed, for estimating traces with the same bits on every run.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Each `stream` is independent of the others.
pub(crate) fn signs(len: usize, stream: u64) -> Vec<f64> {
    // Far from the small seeds that callers draw their own data with.
    let mut random = ChaCha8Rng::seed_from_u64(0x5167_0000 + stream);
    (0..len).map(|_| if random.random() { 1.0 } else { -1.0 }).collect()
}
