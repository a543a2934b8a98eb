//! The Mersenne Twister, as NumPy's `RandomState` draws from it.

use crate::simd::Simd;

/// The words of its state.
const WORDS: usize = 624;

/// MT19937, a whole state at a time. Drawing word by word, as the crates do, does not vectorise.
pub(super) struct Twister {
    state: [u32; WORDS],
    /// The points of the current state that fell inside the unit disc and are not handed out yet.
    points: [[f64; 2]; WORDS / 4],
    unused: std::ops::Range<usize>,
}

impl Twister {
    pub fn new(seed: u32) -> Self {
        let mut state = [seed; WORDS];
        for i in 1..WORDS {
            let mixed = state[i - 1] ^ (state[i - 1] >> 30);
            state[i] = mixed.wrapping_mul(1_812_433_253).wrapping_add(i as u32);
        }
        Self { state, points: [[0.0; 2]; WORDS / 4], unused: 0..0 }
    }

    /// The accepted points of Marsaglia's polar method.
    pub fn fill_disc(&mut self, mut out: &mut [[f64; 2]]) {
        let simd = Simd::default();
        while !out.is_empty() {
            if self.unused.is_empty() {
                simd.vectorise(
                    #[inline(always)]
                    || self.advance(),
                );
            }
            let (now, later) = out.split_at_mut(self.unused.len().min(out.len()));
            now.copy_from_slice(&self.points[self.unused.start..][..now.len()]);
            self.unused.start += now.len();
            out = later;
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        const LAG: usize = 397;
        let twist = |high: u32, low: u32, lagged: u32| {
            let joined = (high & 0x8000_0000) | (low & 0x7fff_ffff);
            lagged ^ (joined >> 1) ^ ((low & 1).wrapping_neg() & 0x9908_b0df)
        };
        let state = &mut self.state;
        for i in 0..WORDS - LAG {
            state[i] = twist(state[i], state[i + 1], state[i + LAG]);
        }
        for i in WORDS - LAG..WORDS - 1 {
            state[i] = twist(state[i], state[i + 1], state[i + LAG - WORDS]);
        }
        state[WORDS - 1] = twist(state[WORDS - 1], state[0], state[LAG - 1]);

        let mut words = *state;
        for word in &mut words {
            *word ^= *word >> 11;
            *word ^= (*word << 7) & 0x9d2c_5680;
            *word ^= (*word << 15) & 0xefc6_0000;
            *word ^= *word >> 18;
        }
        let mut uniform = [0.0; WORDS / 2];
        for (value, [high, low]) in uniform.iter_mut().zip(words.as_chunks().0) {
            let bits = f64::from((high >> 5) as i32) * 67_108_864.0 + f64::from((low >> 6) as i32);
            *value = bits / 4_503_599_627_370_496.0 - 1.0;
        }
        let mut accepted = 0;
        for &[a, b] in uniform.as_chunks().0 {
            // Writing before the test avoids a branch that would be mispredicted one time in five.
            self.points[accepted] = [a, b];
            let square = a * a + b * b;
            accepted += usize::from((square < 1.0) & (square != 0.0));
        }
        self.unused = 0..accepted;
    }
}
