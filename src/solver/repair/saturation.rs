//! The limits at which readings saturate, from how often each value occurs.

/// A converter saturates where about this many readings would have lain beyond its outer level.
const LEAST_BEYOND: f64 = 5.0;

/// A value, and the count of readings that have it.
type Level = (f64, f64);

/// The low and the high limit, if there is either.
pub(super) fn limits(mut values: Vec<f64>) -> Option<[Option<f64>; 2]> {
    values.sort_unstable_by(f64::total_cmp);
    let levels: Vec<Level> =
        values.chunk_by(|a, b| a == b).map(|ties| (ties[0], ties.len() as f64)).collect();
    let [low, above, ..] = levels[..] else { return None };
    let [.., below, high] = levels[..] else { return None };
    // Each outer level, the one next to it, and the farthest from it.
    let ends = [(low, above, high), (high, below, low)];
    let is_converter = levels.len() > 2 && ends.iter().all(|&end| is_cut_short(end));
    let limit = |end: (Level, Level, Level)| (is_converter || is_piled(end)).then_some(end.0.0);
    Some(ends.map(limit)).filter(|&limits| limits != [None; 2])
}

/// Whether far more readings tie at the `outer` level than at the next. Coarse readings tie
/// everywhere, and a code such as −9999 stands far off.
fn is_piled((outer, next, farthest): (Level, Level, Level)) -> bool {
    outer.1 >= 2.0 * next.1 && 2.0 * (outer.0 - next.0).abs() < (next.0 - farthest.0).abs()
}

/// Whether the counts end before they have tailed off. A few bits leave the outer level about as full
/// as the next, with no pile to see.
fn is_cut_short((outer, next, farthest): (Level, Level, Level)) -> bool {
    let beyond = 0.5 * outer.1 * (outer.1 / next.1).min(1.0);
    beyond >= LEAST_BEYOND && (outer.0 - next.0).abs() <= 1.01 * (next.0 - farthest.0).abs()
}
