//! The maximum of a function of one variable, by golden sections.

/// The best place between the `ends`, and the value there. Each section narrows it by 0.618.
pub(super) fn greatest(
    ends: [f64; 2],
    sections: usize,
    mut function: impl FnMut(f64) -> f64,
) -> (f64, f64) {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    // The ends are in no order. The best place so far is the section that lies nearer to `near`.
    let [mut near, mut far] = ends;
    let mut best = far + GOLDEN * (near - far);
    let mut most = function(best);
    for _ in 0..sections {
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
