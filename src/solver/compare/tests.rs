use super::Standing;

fn standing(
    has_converged: bool,
    fits: bool,
    log_evidence: Option<f64>,
    log_error: f64,
) -> Standing {
    Standing { finish: (has_converged, fits), log_evidence, log_error }
}

#[test]
fn finishing_comes_before_evidence_and_evidence_before_the_left_out_error() {
    let worst_first = [
        standing(false, true, Some(9.0), -9.0),
        standing(true, false, Some(9.0), -9.0),
        standing(true, true, Some(1.0), -9.0),
        standing(true, true, Some(2.0), 9.0),
    ];
    for (i, worse) in worst_first.iter().enumerate() {
        for better in &worst_first[i + 1..] {
            assert!(better.beats(worse, 0.0) && !worse.beats(better, 0.0), "{better:?}, {worse:?}");
        }
    }
    assert!(!worst_first[3].beats(&worst_first[2], 1.5));
    assert!(standing(true, true, None, 0.0).beats(&worst_first[3], 0.0));
}
