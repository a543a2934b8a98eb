//! Chooses a media type by the `Accept` header, as RFC 9110 ranks them.

use axum::http::{HeaderMap, header};

/// The type of the highest quality. One of the `others` must be asked for by name, and then wins a
/// tie with the `usual` one.
pub(super) fn preferred(
    headers: &HeaderMap,
    usual: &'static str,
    others: &[&'static str],
) -> &'static str {
    let lines = headers.get_all(header::ACCEPT).iter().filter_map(|line| line.to_str().ok());
    let ranges: Vec<_> = lines.flat_map(|line| line.split(',')).map(range).collect();
    let quality = |wanted: &str| {
        let found = ranges.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted));
        found.map(|&(_, quality)| quality)
    };
    let family = format!("{}/*", usual.split('/').next().unwrap_or_default());
    // The most specific range decides.
    let of_usual = [usual, &family, "*/*"].into_iter().find_map(quality).unwrap_or(0.0);
    let named = others.iter().rev().filter_map(|&other| Some((other, quality(other)?)));
    match named.max_by(|a, b| a.1.total_cmp(&b.1)) {
        Some((other, quality)) if quality > 0.0 && quality >= of_usual => other,
        _ => usual,
    }
}

/// A range's name, and its quality from 0 to 1.
fn range(text: &str) -> (&str, f32) {
    let mut parts = text.split(';').map(str::trim);
    let name = parts.next().unwrap_or_default();
    let weight =
        parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.trim_start().strip_prefix('='));
    let quality = weight.and_then(|weight| weight.trim().parse().ok());
    (name, quality.filter(|quality| (0.0..=1.0).contains(quality)).unwrap_or(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_quality_wins() {
        let cases = [
            ("", "a/usual"),
            ("*/*", "a/usual"),
            ("b/first", "b/first"),
            ("B/First, */*", "b/first"),
            ("a/usual, b/first", "b/first"),
            ("b/second, b/first", "b/first"),
            ("a/usual, b/first;q=0.1", "a/usual"),
            ("a/*, b/first;q=0.9", "a/usual"),
            ("*/*, b/first; charset=utf-8 ; Q=0.5", "a/usual"),
            ("*/*, a/usual;q=0.2, b/first;q=0.5", "b/first"),
            ("b/first;q=0.3, b/second;q=0.4", "b/second"),
            ("b/first;q=0.000", "a/usual"),
        ];
        for (accept, expected) in cases {
            let headers = HeaderMap::from_iter([(header::ACCEPT, accept.parse().unwrap())]);
            assert_eq!(
                preferred(&headers, "a/usual", &["b/first", "b/second"]),
                expected,
                "{accept}"
            );
        }
    }
}
