//! Real and complex numbers, as the usual numeric languages write them by default.

use num_complex::Complex64;

/// Python, MATLAB and R, Julia, and Mathematica and Maple. Each comes before any that ends it.
const IMAGINARY_UNITS: [&str; 7] = ["j", "*im", "im", "*i", "i", "*I", " I"];

/// Bytes that a complex number takes at most, with any padding.
const LONGEST: usize = 128;

/// A finite number, with Fortran's `D` or Mathematica's `*^` for an exponent too.
pub fn real(text: &str) -> Option<f64> {
    let respelled =
        || text.contains(['D', 'd', '^']).then(|| text.replace(['D', 'd'], "e").replace("*^", "e"));
    let value = fast_float2::parse::<f64, _>(text).ok();
    value.or_else(|| fast_float2::parse(respelled()?).ok()).filter(|value| value.is_finite())
}

/// `(1.5,-2)`, as C++, Fortran and Octave write it.
pub fn pair(text: &str) -> Option<Complex64> {
    let (re, im) = text.strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
    Some(Complex64::new(real(re.trim())?, real(im.trim())?))
}

/// A sum such as `(1+2j)`, `1 - 2i` or `1.0f0 + 2.0f0im`, or its imaginary term alone.
pub(super) fn complex(text: &str) -> Option<Complex64> {
    let inside =
        text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(text).trim();
    // Mathematica and Maple leave out a factor of 1.
    if let Some(start) =
        inside.strip_suffix('I').map(str::trim_end).filter(|start| start.ends_with(['+', '-']))
    {
        return complex(&format!("{start}1i"));
    }
    let terms = IMAGINARY_UNITS.iter().find_map(|unit| inside.strip_suffix(unit))?;
    // Julia marks the exponent of a Float32 with `f`.
    let part = |text: &str| real(text.trim()).or_else(|| real(&text.trim().replace('f', "e")));
    let starts_a_term =
        |&(at, _): &(usize, &str)| at > 0 && !terms[..at].ends_with(['e', 'E', 'd', 'D', 'f', '^']);
    let Some((at, sign)) = terms.match_indices(['+', '-']).find(starts_a_term) else {
        return part(terms).map(|im| Complex64::new(0.0, im));
    };
    // NumPy writes `+-` at times.
    let im = part(&terms[at + 1..])?;
    Some(Complex64::new(part(&terms[..at])?, if sign == "-" { -im } else { im }))
}

/// The length of a complex number in parentheses at the start of `text`.
pub(super) fn bracketed_len(text: &str) -> Option<usize> {
    let whole = &text[..=text[..text.floor_char_boundary(LONGEST)].find(')')?];
    pair(whole).or_else(|| complex(whole)).map(|_| whole.len())
}

/// The length of one such as `1 + 2i`, whose sign stands between spaces.
pub(super) fn spaced_sum_len(text: &str) -> Option<usize> {
    let text = &text[..text.floor_char_boundary(LONGEST)];
    let after_first = text[text.find(' ')?..].trim_start();
    let term = after_first.strip_prefix(['+', '-'])?.strip_prefix(' ')?.trim_start();
    let end = text.len() - term.len() + term.find(char::is_whitespace).unwrap_or(term.len());
    let with_unit = text[end..].starts_with(" I").then_some(end + 2);
    [end].into_iter().chain(with_unit).find(|&end| complex(&text[..end]).is_some())
}
