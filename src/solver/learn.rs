//! Learning what the request left out, one expectation-maximisation step an iteration.

use super::bands::Bands;
use super::prior::{Belief, COMPONENTS, Slab};
use super::track::Track;
use crate::Options;

/// Iterations between two choices of one Gaussian or a mixture.
const REVIEW_EVERY: usize = 4;
/// Steps given to a rival model before it is compared.
const TRIAL_STEPS: usize = 12;
/// A rival is fitted on at most this many entries.
const TRIAL_SAMPLE: usize = 20_000;

pub(super) fn update(track: &mut Track, options: &Options, iteration: usize) {
    if track.power == 0.0 || track.measured().next().is_none() {
        return;
    }
    if options.sigma2.is_none() {
        // MacKay's form has the fixed point of EM, and reaches it in far fewer steps.
        let noise = track.noise * track.fit.noise_ratio().clamp(0.25, 4.0).powf(track.step);
        // A noise far below the error that remains lets the estimate fit it, and never let go.
        track.noise = noise.max(0.02 * track.fit.prediction_error()).max(track.noise_floor);
    }
    let learns_slab = options.fixed_slab().is_none();
    if options.lambda.is_some() && !learns_slab {
        return;
    }
    let (mut model, mut bands) = (Model::of(track), track.prior.bands.take());
    if model.len == 1 {
        let (single, heavy_tailed) = Model::from_moments(track, options);
        model = Model { share: single.share, ..if learns_slab { single } else { model } };
        let reviews = learns_slab && !options.algorithm.is_papers();
        if reviews && (heavy_tailed || bands.is_some()) && iteration.is_multiple_of(REVIEW_EVERY) {
            model = Model::better([model, model.spread_out()], track, options, &mut bands);
        } else if reviews && let Some(rival) = model.with_small_entries(track) {
            model = Model::better([model, rival], track, options, &mut bands);
        }
    } else if iteration.is_multiple_of(2 * REVIEW_EVERY) {
        let components = [[1.0, track.prior.slab_variance()]; COMPONENTS];
        model = Model::better(
            [Model { len: 1, components, ..model }, model],
            track,
            options,
            &mut bands,
        );
    } else {
        model = model.improve(track, options, 1, bands.as_mut()).0;
    }
    track.prior.set(model.share, &model.components[..model.len]);
    track.prior.bands = bands;
}

#[derive(Clone, Copy)]
struct Model {
    share: f64,
    len: usize,
    components: [[f64; 2]; COMPONENTS],
}

impl Model {
    fn of(track: &Track) -> Self {
        let current = track.prior.components();
        let components = std::array::from_fn(|j| current[j.min(current.len() - 1)]);
        Self { share: track.prior.share, len: current.len(), components }
    }

    /// The step for one Gaussian, and whether the non-zeros have heavier tails than it would give.
    fn from_moments(track: &Track, options: &Options) -> (Self, bool) {
        let (mut count, mut active, mut second, mut fourth) = (0.0, 0.0, 0.0, 0.0);
        for (_, belief) in track.measured() {
            let square = belief.variance + belief.mean.norm_sqr();
            (count, active, second) = (count + 1.0, active + belief.support, second + square);
            fourth += square * square / belief.support;
        }
        let heavy_tailed = has_heavy_tails(track, active, second, fourth);
        let components = [[1.0, second / active]; COMPONENTS];
        (Self { share: share(options, active, count), len: 1, components }, heavy_tailed)
    }

    fn spread_out(self) -> Self {
        let variance = self.components[0][1];
        let components = [[0.7, 0.03 * variance], [0.25, 0.5 * variance], [0.05, 10.0 * variance]];
        Self { len: COMPONENTS, components, ..self }
    }

    /// A few huge entries can make all others pass for noise. What looks like noise then has
    /// heavy tails, and this is a mixture that would explain them.
    fn with_small_entries(self, track: &Track) -> Option<Self> {
        if 8.0 * self.share * track.beliefs.len() as f64 > track.fit.rows {
            return None;
        }
        let (mut count, mut weight, mut second, mut fourth) = (0.0, 0.0, 0.0, 0.0);
        for (_, Belief { evidence, .. }) in track.measured().filter(|(_, belief)| belief.llr < 0.0)
        {
            let square = evidence.pull.norm_sqr() / evidence.weight;
            (count, weight) = (count + 1.0, weight + evidence.weight);
            (second, fourth) = (second + square, fourth + square * square);
        }
        let (resolution, large) = (count / weight, self.components[0][1]);
        let share = self.share + 0.1 * (1.0 - self.share);
        let old = self.share / share;
        let components = [
            [0.7 * (1.0 - old), 3.0 * resolution],
            [0.3 * (1.0 - old), 10.0 * resolution],
            [old, large],
        ];
        (large > 1e3 * resolution && has_heavy_tails(track, count, second, fourth))
            .then_some(Self { share, len: COMPONENTS, components })
    }

    /// One step on every `stride`-th entry, and the log-likelihood of the evidence before it.
    fn improve(
        self,
        track: &Track,
        options: &Options,
        stride: usize,
        mut bands: Option<&mut Bands>,
    ) -> (Self, f64) {
        let slab = Slab::new(self.share, &self.components[..self.len], track.prior.slab.half);
        let (mut count, mut weight, mut likelihood) = (0.0, 0.0, 0.0);
        let mut sums = [[0.0; 2]; COMPONENTS];
        for (k, &Belief { evidence, .. }) in track.measured().step_by(stride) {
            let slab = bands.as_ref().and_then(|bands| bands.slab(k)).unwrap_or(slab);
            let (llr, parts) = slab.split(evidence);
            let support = (1.0 + (-llr).exp()).recip();
            if let Some(bands) = &mut bands {
                bands.count(k, parts.map(|[share, _]| support * share));
            }
            let pull = evidence.pull.norm_sqr();
            for (sum, [share, variance]) in sums.iter_mut().zip(parts) {
                sum[0] += support * share;
                sum[1] += support * share * variance * (1.0 + variance * pull);
            }
            (count, weight) = (count + 1.0, weight + evidence.weight);
            likelihood += llr.max(0.0) + (-llr.abs()).exp().ln_1p() + slab.log_absent;
        }
        let active: f64 = sums.iter().map(|sum| sum[0]).sum();
        // A Gaussian narrower than the evidence can resolve would pass for the spike.
        let narrowest = count / weight;
        let components = sums.map(|[mass, square]| {
            [(mass / active).max(0.1 / count), (square / mass).max(narrowest)]
        });
        let total: f64 = components[..self.len].iter().map(|component| component[0]).sum();
        let components = components.map(|[weight, variance]| [weight / total, variance]);
        let next = Self { share: share(options, active, count), components, ..self };
        if let Some(bands) = bands {
            bands.estimate(next.share, options.lambda.is_some(), components, slab.half);
        }
        (next, likelihood)
    }

    /// Whichever explains the evidence better once it is fitted, and each parameter is paid for.
    fn better(
        [single, mixture]: [Self; 2],
        track: &Track,
        options: &Options,
        bands: &mut Option<Bands>,
    ) -> Self {
        let stride = track.beliefs.len().div_ceil(TRIAL_SAMPLE);
        let fit = |model: Self, mut bands: Option<&mut Bands>| {
            let step = |(model, _): (Self, f64), _| {
                model.improve(track, options, stride, bands.as_deref_mut())
            };
            (0..TRIAL_STEPS).fold((model, 0.0), step)
        };
        let price = 1.5 * (track.beliefs.len() as f64).ln()
            + bands.as_ref().map_or(0.0, |bands| bands.len() as f64);
        let (fitted, rival) = (fit(single, None), fit(mixture, bands.as_mut()));
        if rival.1 - price > fitted.1 {
            return rival.0;
        }
        bands.iter_mut().for_each(Bands::forget);
        // The evidence is of one iteration, so a model that stays is not fitted to it twelve times.
        if track.prior.slab.len == 1 { single } else { fitted.0 }
    }
}

/// Whether values with these sums of powers have more kurtosis than a Gaussian sample would.
fn has_heavy_tails(track: &Track, count: f64, second: f64, fourth: f64) -> bool {
    let gaussian = 1.0 + track.prior.slab.half.recip();
    fourth * count / (second * second) > gaussian + (24.0 / count).sqrt()
}

fn share(options: &Options, active: f64, count: f64) -> f64 {
    let margin = 0.25 / count;
    options.lambda.unwrap_or((active / count).clamp(margin, 1.0 - margin))
}
