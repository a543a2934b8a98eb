//! Searches in one variable.

/// The best place between the `ends`, to seven digits of their distance, and the value there.
pub(super) fn greatest(ends: [f64; 2], mut function: impl FnMut(f64) -> f64) -> (f64, f64) {
    const SECTIONS: usize = 34;
    const GOLDEN: f64 = 0.618_033_988_749_895;
    // The ends are in no order. The best place so far is the section that lies nearer to `near`.
    let [mut near, mut far] = ends;
    let mut best = far + GOLDEN * (near - far);
    let mut most = function(best);
    for _ in 0..SECTIONS {
        let other = near + GOLDEN * (far - near);
        let value = function(other);
        if value > most {
            (near, best, most) = (best, other, value);
        } else {
            (near, far) = (other, near);
        }
    }
    (best, most)
}

/// The place between the ends at which something no longer `holds`, to five digits of their distance.
pub(super) fn boundary([mut low, mut high]: [f64; 2], holds: impl Fn(f64) -> bool) -> f64 {
    const HALVINGS: usize = 16;
    for _ in 0..HALVINGS {
        let middle = 0.5 * (low + high);
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    high
}

/// Each of the `parts` has a noise and a spread, of which the other parts explain some. This is the
/// share that they leave, taken to be the same in all, so that the noise keeps so many degrees of
/// `freedom`.
pub(super) fn factor_for_freedom(
    parts: impl Iterator<Item = [f64; 2]> + Clone,
    freedom: f64,
) -> f64 {
    const LOG_FACTORS: [f64; 2] = [-30.0, 3.0];
    let left = |factor: f64| parts.clone().map(|[noise, own]| noise / (noise + factor * own)).sum();
    boundary(LOG_FACTORS, |log_factor| freedom < left(log_factor.exp())).exp()
}
