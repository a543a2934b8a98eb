//! One vector's way through the methods that are tried, and the best answer so far.

use super::method::Method;
use super::track::Track;
use super::{Algorithm, Iteration, Observer, Options, Parameters, Recovery, StopReason, Switch};
use super::{monitor, policy, warnings};
use crate::{Error, Matrix, Value};
use nalgebra::DVector;
use num_complex::Complex64;

pub(super) struct Candidate {
    pub method: Method,
    pub track: Track,
    pub stop_reason: StopReason,
    pub settled: bool,
    pub doubt: Option<&'static str>,
}

impl Candidate {
    pub fn score(&self) -> f64 {
        policy::score(self.method, &self.track, self.settled)
    }
}

#[derive(Default)]
pub(super) struct Attempt {
    pub vector: usize,
    pub y: Vec<Complex64>,
    pub truth: Option<Vec<Complex64>>,
    pub history: Vec<Iteration>,
    /// Why the last method's answer was not accepted.
    pub doubt: Option<&'static str>,
    /// The last method's answer, until it has been weighed against `best`.
    pub latest: Option<Candidate>,
    pub best: Option<Candidate>,
    algorithm: Option<Algorithm>,
    switches: Vec<Switch>,
}

impl Attempt {
    pub fn new(vector: usize, y: Vec<Complex64>, truth: Option<Vec<Complex64>>) -> Self {
        Self { vector, y, truth, ..Self::default() }
    }

    pub fn begin(&mut self, method: Method, observer: &mut dyn Observer) {
        let to = method.algorithm();
        if let (Some(from), Some(reason)) = (self.algorithm.replace(to), self.doubt) {
            let switch = Switch { after_iteration: self.history.len(), from, to, reason };
            observer.switch(self.vector, &switch);
            self.switches.push(switch);
        }
    }

    /// Takes a method's answer, or the reason that it has none.
    pub fn offer(&mut self, answer: Result<Candidate, &'static str>) {
        self.doubt = answer.as_ref().map_or_else(|&reason| Some(reason), |answer| answer.doubt);
        self.latest = answer.ok();
    }

    pub fn finish<V: Value>(
        mut self,
        matrix: &Matrix,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Recovery<V>, Error> {
        let Some(Candidate { method, track, stop_reason, settled, .. }) = self.best.take() else {
            let advice = match options.algorithm {
                Algorithm::Auto | Algorithm::Ep => {
                    "leave `lambda`, `sigma2` and `slab_variance` out to have them learned, allow \
                     more iterations and memory, and check H and y"
                }
                _ => "use the algorithm `auto` or `ep`, which handle 0/1 and correlated matrices",
            };
            let algorithm = self.algorithm.unwrap_or_default();
            return Err(Error::Diverged {
                algorithm,
                iteration: self.history.len().max(1),
                advice,
            });
        };
        if self.algorithm != Some(method.algorithm()) {
            self.doubt = Some("earlier_answer_better");
            self.begin(method, observer);
        }
        let mut warnings = warnings::about_fit(&track, options, settled);
        warnings
            .extend(policy::is_unsuited(matrix, method, &track).then(warnings::correlated_columns));
        warnings.extend(warnings::about_columns(matrix, &track));
        warnings.extend(warnings::about_empty_columns(matrix));

        let (beliefs, count) = (&track.beliefs, track.beliefs.len());
        let variance_unit = track.x_unit * track.x_unit;
        let signal = matrix.transform.as_ref().map(|transform| {
            let means: Vec<_> = (0..count).map(|k| track.restore(k, beliefs[k].mean)).collect();
            DVector::from_iterator(count, transform.apply(&means, true).into_iter().map(V::narrow))
        });
        let mixture = Some(track.prior.components()).filter(|components| components.len() > 1);
        let parameters = Parameters {
            lambda: track.prior.share,
            sigma2: options.sigma2.unwrap_or(track.noise * track.y_unit * track.y_unit),
            slab_variance: options
                .fixed_slab()
                .unwrap_or(track.prior.slab_variance() * variance_unit),
            slab_mixture: (mixture.unwrap_or_default().iter())
                .map(|&[weight, variance]| [weight, variance * variance_unit])
                .collect(),
        };
        let (true_mse, ser) = self.truth.map(|truth| monitor::errors(&track, &truth)).unzip();
        self.history.shrink_to_fit();
        Ok(Recovery {
            x_hat: DVector::from_fn(count, |k, _| {
                V::narrow(track.restore(k, beliefs[k].estimate()))
            }),
            b_hat: DVector::from_fn(count, |k, _| beliefs[k].llr >= 0.0),
            mse: DVector::from_fn(count, |k, _| beliefs[k].variance * variance_unit),
            llr: DVector::from_fn(count, |k, _| beliefs[k].llr),
            signal,
            algorithm: method.algorithm(),
            parameters,
            stop_reason,
            warnings,
            history: self.history,
            switches: self.switches,
            true_mse,
            ser,
        })
    }
}

/// Keeps the latest answers if they beat the best. Vectors with one support are weighed as one.
pub(super) fn weigh(attempts: &mut [&mut Attempt]) {
    let total = |pick: fn(&Attempt) -> &Option<Candidate>| -> f64 {
        let score = |attempt: &&mut Attempt| pick(attempt).as_ref().map(Candidate::score);
        attempts.iter().map(|a| score(a).map_or(f64::INFINITY, |s| s.max(1e-300).ln())).sum()
    };
    let better = total(|attempt| &attempt.latest) < total(|attempt| &attempt.best);
    let doubt = attempts.iter().find_map(|attempt| attempt.doubt);
    for attempt in attempts {
        let latest = attempt.latest.take();
        if better || doubt.is_none() {
            attempt.best = latest;
        }
        attempt.doubt = doubt;
    }
}
