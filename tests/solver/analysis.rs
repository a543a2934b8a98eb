//! Predictions and references, against published values and against simulation.

use crate::draw::{Problem, blind, db, distance};
use bgmp::Algorithm;
use bgmp::analysis::{
    Ensemble, genie_estimate, l1_transition, linear_estimate, message_passing_transition,
};
use bgmp::nalgebra::DMatrix;

fn papers(snr_db: f64) -> Ensemble {
    Ensemble::new(8192, 5734, 0.4, snr_db).unwrap()
}

#[test]
fn state_evolution_matches_an_independent_table() {
    let table = [
        (10.0, -5.4, 0.266),
        (20.0, -12.9, 0.141),
        (30.0, -26.1, 0.042),
        (40.0, -37.7, 0.0135),
        (50.0, -48.3, 0.0045),
        (60.0, -58.6, 0.0015),
    ];
    for (snr_db, mse_db, ser) in table {
        let found = papers(snr_db).predict();
        assert!(
            (db(found.mse) - mse_db).abs() < 0.1 && (found.ser / ser - 1.0).abs() < 0.04,
            "{snr_db}: {found:?}"
        );
    }
}

#[test]
fn state_evolution_and_the_closed_form_match_simulation() {
    for (m, lambda, snr_db) in [(1400, 0.4, 40.0), (800, 0.1, 20.0), (2600, 0.3, 10.0)] {
        let ensemble = Ensemble::new(2000, m, lambda, snr_db).unwrap();
        let found = ensemble.simulate(1, 6, &blind(Algorithm::Auto), &mut ()).unwrap();
        assert!(db(found.mse / ensemble.predict().mse).abs() < 0.7, "{found:?}");
        assert!((found.ser / ensemble.predict().ser - 1.0).abs() < 0.25, "{found:?}");
        assert!(db(found.genie_mse / ensemble.ga_mmse()).abs() < 0.5, "{found:?}");
    }
}

#[test]
fn the_closed_forms_are_the_papers_and_hold_at_tiny_noise() {
    let printed = |load: f64, sigma2: f64| {
        let side = |sign: f64| ((1.0 + sign / load.sqrt()).powi(2) + sigma2).sqrt();
        1.0 - 0.25 * (side(1.0) - side(-1.0)).powi(2)
    };
    let load = 8192.0 / 5734.0;
    assert!((papers(20.0).ga_mmse() / printed(0.4 * load, 0.01) - 1.0).abs() < 1e-9);
    assert!((papers(20.0).lmmse() / printed(load, 0.01) - 1.0).abs() < 1e-9);
    assert!((papers(250.0).ga_mmse() * (1.0 / (0.4 * load) - 1.0) / 1e-25 - 1.0).abs() < 1e-9);
}

#[test]
fn the_estimates_on_a_draw_match_a_direct_solve() {
    let problem = Problem::<f64>::gaussian(1, (70, 100), 0.3, 30.0);
    let Problem { h, y, sigma2, .. } = &problem;
    let genie =
        genie_estimate(&problem.matrix(), y, &problem.x.map(|x| x != 0.0), *sigma2, 1.0 / 0.3)
            .unwrap();
    assert!(distance(&genie, &problem.genie()) < 1e-4);
    let linear =
        h.tr_mul(&(h * h.transpose() + DMatrix::identity(70, 70) * *sigma2).lu().solve(y).unwrap());
    assert!(
        distance(&linear_estimate(&problem.matrix(), y, *sigma2, 1.0).unwrap(), &linear) < 1e-4
    );
}

#[test]
fn the_least_measurements_just_reach_the_target() {
    let m = papers(40.0).least_measurements(1e-3).unwrap();
    let mse = |m| Ensemble::new(8192, m, 0.4, 40.0).unwrap().predict().mse;
    assert!(mse(m) <= 1e-3 && mse(m - 1) > 1e-3);
    assert!(papers(40.0).least_measurements(0.0).is_err());
}

#[test]
fn the_phase_transitions_match_an_independent_table() {
    // Message passing succeeds above M/K = max over τ of mmse(τ)/τ, which SciPy evaluated.
    for (sampling, passing, l1) in
        [(0.1, 0.4057, 0.19), (0.5, 0.6345, 0.39), (0.7, 0.7370, 0.50), (0.9, 0.8685, 0.68)]
    {
        assert!((message_passing_transition(sampling) - passing).abs() < 0.003, "{sampling}");
        assert!((l1_transition(sampling) - l1).abs() < 0.01, "{sampling}");
    }
}
