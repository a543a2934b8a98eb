use super::table::{ACTIVE_EP, FULL_EP, GIBBS, LAYERED};
use super::*;
use crate::solver::concern::Concern;
use crate::solver::likelihood::NoiseModel;
use crate::{Precision, Prior};

fn dense(rows: usize, cols: usize) -> Layout {
    Layout::dense(rows, cols, false, Precision::F32)
}

fn plan(layout: Layout, change: impl Fn(&mut Options)) -> Plan {
    let mut options = Options::default();
    change(&mut options);
    Plan::for_layout(&layout, 1, &options).unwrap()
}

#[test]
fn the_names_are_unique_and_every_algorithm_has_a_method() {
    for (i, method) in TABLE.iter().enumerate() {
        assert!(!TABLE[..i].contains(method), "{method:?}");
    }
    for &algorithm in &Algorithm::ALL[1..] {
        assert_eq!(
            plan(dense(30, 60), |own| own.algorithm = algorithm).first().algorithm,
            algorithm
        );
    }
}

#[test]
fn the_repairs_go_from_the_cheapest_and_the_budget_ends_them() {
    assert_eq!(plan(dense(100, 200), |_| ()).methods, [AMP, VAMP, FULL_EP, GIBBS, LINEAR]);
    let medium = plan(dense(1000, 2000), |_| ());
    assert_eq!(medium.methods, [AMP, ACTIVE_EP, VAMP, FULL_EP, GIBBS, LINEAR]);
    let large = plan(dense(5734, 8192), |_| ());
    assert_eq!(large.methods, [AMP, ACTIVE_EP, VAMP, GIBBS, LINEAR]);
    assert_eq!(large.ruled_out, [(FULL_EP, Limit::Arithmetic)]);
    assert_eq!(plan(dense(4000, 8000).with_nonzeros(80_000), |_| ()).first(), LAYERED);
}

#[test]
fn orthogonal_rows_start_with_vamp_however_wide_h_is() {
    for cols in [200, 1600] {
        let iid = Matrix::seeded(1, (100, cols), Precision::F64).unwrap();
        // Rows of the discrete cosine transform, at frequencies with no pattern.
        let cosine = |m: usize, k: usize| {
            let frequency = 1 + m * 37 % (cols - 1);
            (std::f64::consts::PI * frequency as f64 * (k as f64 + 0.5) / cols as f64).cos().into()
        };
        let orthogonal = Matrix::of_entries(iid.layout, cosine);
        let first = |h| Plan::for_matrix(h, 1, &Options::default()).unwrap().first();
        assert_eq!([first(&iid), first(&orthogonal)], [AMP, VAMP], "{cols}");
    }
}

#[test]
fn memory_is_blamed_only_where_more_of_it_would_help() {
    let tight = |own: &mut Options| own.memory_limit = Some(1_000_000);
    assert!(plan(dense(1000, 2000), tight).ruled_out.contains(&(FULL_EP, Limit::Memory)));
    assert!(plan(dense(20_000, 40_000), tight).ruled_out.contains(&(FULL_EP, Limit::Arithmetic)));
    assert_eq!(plan(dense(1000, 2000), tight).methods, [AMP]);
}

#[test]
fn a_named_algorithm_takes_its_most_exact_form_within_the_budget() {
    let ep = |own: &mut Options| own.algorithm = Algorithm::Ep;
    assert_eq!(plan(dense(1000, 2000), ep).methods, [FULL_EP]);
    assert_eq!(plan(dense(5734, 8192), ep).methods, [VAMP]);
    let robust =
        |own: &mut Options| (own.algorithm, own.noise) = (Algorithm::Ep, Some(NoiseModel::Robust));
    assert_eq!(plan(dense(5734, 8192), robust).methods, [FULL_EP]);
}

#[test]
fn a_method_that_lacks_a_capability_is_left_out_or_refused_by_the_field() {
    type Change = fn(&mut Options);
    let changes: [(&str, Change); 3] = [
        ("alphabet", |own| own.alphabet = Some(vec![1.0.into()])),
        ("noise", |own| own.noise = Some(NoiseModel::Sign)),
        ("prior", |own| (own.joint_support, own.prior) = (true, Some(Prior::Nonnegative))),
    ];
    for (field, change) in changes {
        assert!(plan(dense(300, 600), change).methods.iter().all(|own| !own.samples), "{field}");
        let mut named = Options { algorithm: Algorithm::Gibbs, ..Options::default() };
        change(&mut named);
        assert_eq!(unsupported_field(&named), Some(field));
    }
    let paper = Options {
        algorithm: Algorithm::Bgmp,
        prior: Some(Prior::Nonnegative),
        ..Options::default()
    };
    assert_eq!(unsupported_field(&paper), Some("prior"));
    assert_eq!(unsupported_field(&Options { algorithm: Algorithm::Auto, ..paper }), None);
}

#[test]
fn only_a_method_that_may_repair_the_failure_follows_it() {
    let matrix = &Matrix::seeded(1, (100, 200), Precision::F64).unwrap();
    let options = &Options::default();
    let plan = &Plan::for_matrix(matrix, 1, options).unwrap();
    let after = |doubt| Situation {
        matrix,
        options,
        plan,
        doubt,
        best: Some(Standing { nonzeros: 10, ..Standing::default() }),
        has_sampled: false,
    };
    let next =
        |doubt| plan.methods[1..].iter().copied().find(|&own| after(doubt).is_worth_trying(own));
    assert_eq!(next(Concern::PoorFit), Some(VAMP));
    assert_eq!(next(Concern::Unconfirmed), Some(GIBBS));
    assert_eq!(next(Concern::StructuredResidual), None);
    assert_eq!(after(Concern::PoorFit).obstacle(false), Some((VAMP, Limit::Iterations)));
    assert_eq!(after(Concern::PoorFit).obstacle(true), None);
}
