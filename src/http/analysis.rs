//! `GET /predict` and `POST /simulate`.

use super::{App, Routes, body};
use crate::analysis::Ensemble;
use crate::failure::{Code, Failure, Result};
use crate::request::{Fields, typed};
use crate::{Options, format, solver};
use axum::Json;
use axum::extract::{RawQuery, Request, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(predict)).routes(routes!(simulate))
}

const ASSUMES: &str = "an i.i.d. Gaussian H with entries of variance 1/k, a Bernoulli-Gaussian x of unit power, \
                       and known parameters; other matrices may need more measurements";

fn required<T>(field: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Failure::field(field, "is missing"))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Question {
    /// Unknowns.
    #[param(required = true, value_type = u64, minimum = 1)]
    k: Option<usize>,
    /// Measurements. Give this or `target_mse`.
    #[param(minimum = 1)]
    m: Option<usize>,
    /// The share of non-zeros.
    #[param(required = true, value_type = f64, exclusive_minimum = 0, exclusive_maximum = 1)]
    lambda: Option<f64>,
    /// 1/σ² in dB, from −100 to 300.
    #[param(required = true, value_type = f64, maximum = 300)]
    snr_db: Option<f64>,
    /// Finds the least `m` whose `mse` is at most this.
    target_mse: Option<f64>,
}

/// Errors are mean squares of an entry, so that 1 is as bad as answering 0.
#[derive(Serialize, ToSchema)]
struct Errors {
    k: usize,
    m: usize,
    lambda: f64,
    snr_db: f64,
    mse: f64,
    /// The share of the support that is decided wrongly.
    ser: f64,
    /// The error of one who is told the support, in closed form.
    ga_mmse: f64,
    /// The error of the best linear estimator, in closed form.
    lmmse: f64,
    /// What these figures hold for.
    assumes: &'static str,
}

impl Errors {
    fn new(ensemble: &Ensemble, snr_db: f64, mse: f64, ser: f64) -> Self {
        let &Ensemble { k, m, lambda, .. } = ensemble;
        Self {
            k,
            m,
            lambda,
            snr_db,
            mse,
            ser,
            ga_mmse: ensemble.ga_mmse(),
            lmmse: ensemble.lmmse(),
            assumes: ASSUMES,
        }
    }
}

/// Predict the error, or the measurements that a target needs
///
/// By state evolution, with no solve. It assumes an i.i.d. Gaussian H.
#[utoipa::path(get, path = "/predict", tag = "analysis", params(Question), responses((status = 200, description = "The prediction", body = Errors)))]
async fn predict(State(app): State<App>, RawQuery(query): RawQuery) -> Result<Json<Errors>> {
    let Question { k, m, lambda, snr_db, target_mse } = typed(query)?;
    let (k, lambda, snr_db) =
        (required("k", k)?, required("lambda", lambda)?, required("snr_db", snr_db)?);
    let predict = move |_: &_| {
        let m = match (m, target_mse) {
            (Some(m), None) => m,
            (None, Some(target)) => {
                Ensemble::new(k, 1, lambda, snr_db)?.least_measurements(target)?
            }
            _ => return Err(Code::InvalidField.because("give exactly one of `m` and `target_mse`")),
        };
        let ensemble = Ensemble::new(k, m, lambda, snr_db)?;
        let prediction = ensemble.predict();
        Ok(Json(Errors::new(&ensemble, snr_db, prediction.mse, prediction.ser)))
    };
    app.node.compute(&app.node.admit()?, 0.0, predict).await
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"k": 1000, "m": 700, "lambda": 0.4, "snr_db": 40, "trials": 3})))]
struct SimulationRequest {
    #[schema(required = true, value_type = u64, minimum = 1)]
    k: Option<usize>,
    #[schema(required = true, value_type = u64, minimum = 1)]
    m: Option<usize>,
    #[schema(required = true, value_type = f64, exclusive_minimum = 0, exclusive_maximum = 1)]
    lambda: Option<f64>,
    #[schema(required = true, value_type = f64, maximum = 300)]
    snr_db: Option<f64>,
    /// Trial t has the H of `seed + t`; 0 by default.
    #[schema(format = Int64, maximum = 4294967295u32)]
    seed: Option<u32>,
    /// Problems to draw; 1 by default.
    #[schema(minimum = 1, maximum = 10000)]
    trials: Option<u32>,
    algorithm: Option<crate::Algorithm>,
    #[schema(minimum = 1, maximum = 100000)]
    max_iterations: Option<usize>,
    #[schema(minimum = 0)]
    tolerance: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct Simulated {
    #[serde(flatten)]
    errors: Errors,
    /// The error of one who is told the support, on the same draws.
    ga_mmse_measured: f64,
    algorithm: crate::Algorithm,
    trials: u32,
    /// The mean for a trial.
    iterations: f64,
    /// Trials that diverged. Each counts as the estimate 0.
    diverged: usize,
}

/// Measure the error on seeded problems
///
/// It assumes an i.i.d. Gaussian H, and obeys the same limits and cancellation as any solve.
#[utoipa::path(post, path = "/simulate", tag = "analysis", request_body = SimulationRequest,
    responses((status = 200, description = "The measured errors beside both references", body = Simulated)))]
async fn simulate(State(app): State<App>, request: Request) -> Result<Json<Simulated>> {
    let ticket = app.node.admit()?;
    let body = body::whole(&app, &ticket, request).await?;
    let read = |lease: &_| {
        let (body, mut fields) =
            (format::gunzip(body, lease)?, Fields::<SimulationRequest>::new(Vec::new()));
        let text = format::decode(&body, lease)?;
        format::json::members(text.as_bytes())?
            .iter()
            .try_for_each(|(name, value)| fields.set_json(name, value))?;
        fields.finish()
    };
    let SimulationRequest {
        k,
        m,
        lambda,
        snr_db,
        seed,
        trials,
        algorithm,
        max_iterations,
        tolerance,
    } = app.node.compute(&ticket, 0.0, read).await?;
    let (snr_db, trials, algorithm) =
        (required("snr_db", snr_db)?, trials.unwrap_or(1), algorithm.unwrap_or_default());
    let ensemble =
        Ensemble::new(required("k", k)?, required("m", m)?, required("lambda", lambda)?, snr_db)?;
    if trials > 10_000 {
        return Err(Failure::field("trials", format!("is {trials}; it must be from 1 to 10000")));
    }
    let options =
        ensemble.limited(&Options { algorithm, max_iterations, tolerance, ..Options::default() });
    options.check()?;
    let layout = ensemble.layout();
    let history = max_iterations.unwrap_or(0) * size_of::<crate::Iteration>();
    let drawing = 400.0 * (layout.rows as f64 + layout.cols as f64) + 5e6 + history as f64;
    ticket.lease.take(layout.bytes() + drawing + solver::working_bytes(&layout, 1, &options))?;
    let run = move |observer: &mut dyn crate::Observer| {
        Ok(ensemble.simulate(seed.unwrap_or(0), trials, &options, observer)?)
    };
    let found = app.node.watched(&ticket, layout.edges(), run).await?;
    Ok(Json(Simulated {
        errors: Errors::new(&ensemble, snr_db, found.mse, found.ser),
        ga_mmse_measured: found.genie_mse,
        algorithm,
        trials,
        iterations: found.iterations,
        diverged: found.diverged,
    }))
}
