//! What the benchmarks share. Each prints a figure beside its reference, and asserts no time.

/// Runs the parts that the command line names, or all.
pub fn run(parts: &[(&str, fn())]) {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|word| name.contains(word)) {
            part();
        }
    }
}

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let started = std::time::Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

pub fn report(what: &str, figure: f64, reference: f64, unit: &str) {
    println!("{what:58} {:7.2} = {figure:.2} / {reference:.2} {unit}", figure / reference);
}
