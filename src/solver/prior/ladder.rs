//! A slab that spans sparse, compressible and dense x: a ladder of scales, of which only the weights
//! are learned (Stephens, "False discovery rates: a new deal", 2017).
//!
//! The rungs run from what the messages just resolve up to the largest entry. A narrower rung would
//! pass for the spike, so λ and the LLRs keep their meaning.

use super::bands::Bands;
use super::belief::{Belief, Message};
use super::entry::{EntryPrior, Evidence};
use super::mixture::{COMPONENTS, Component, Mixture};
use super::signal::SignalPrior;
use crate::matrix::Layout;
use crate::solver::levels::LEAST_SNR;

/// Steps of expectation-maximisation on one set of messages, which reuse its exponentials.
const STEPS: usize = 10;
/// Of each band's zeros and non-zeros, a sample of about this many fixes a weight to a few percent.
const SAMPLE: usize = 4096;
/// A band is drawn toward the whole vector's weights as if it had this many more entries, so that
/// a band of one entry does not fit itself.
const PSEUDO_COUNT: f64 = 2.0;

/// The spike's share, and then each rung's.
type Weights = [f64; COMPONENTS + 1];

/// The space in which a ladder is fitted, made once so that no iteration allocates.
pub(crate) struct Ladder {
    sample: Vec<Entry>,
    bands: Vec<Band>,
    variances: [f64; COMPONENTS],
    whole: Weights,
}

/// A message with the offset of its entry's prior, and the count of entries that it stands for.
#[derive(Clone, Copy)]
pub(super) struct Counted {
    pub message: Message,
    pub offset: f64,
    pub count: f64,
}

struct Entry {
    counted: Counted,
    /// Under the spike and each rung, over e^`log_scale` times that under the spike.
    evidence: Weights,
    log_scale: f64,
    band: usize,
}

#[derive(Clone, Default)]
struct Band {
    /// The counts of its zeros and of its non-zeros.
    sizes: [usize; 2],
    weights: Weights,
    masses: Weights,
}

impl Ladder {
    /// An upper bound on its memory. A basis, which may have this many bands, leaves no H sparse.
    pub fn bytes(layout: &Layout) -> f64 {
        const MOST_BANDS: usize = 48;
        let bands = if layout.is_sparse() { 1 } else { MOST_BANDS };
        (Self::capacity(layout.cols, bands) * size_of::<Entry>()) as f64
    }

    fn capacity(entries: usize, bands: usize) -> usize {
        entries.min(3 * SAMPLE * bands)
    }

    pub fn new(prior: &SignalPrior, entries: usize) -> Self {
        let bands = prior.bands.as_ref().map_or(1, Bands::len);
        Self {
            sample: Vec::with_capacity(Self::capacity(entries, bands)),
            bands: vec![Band::default(); bands],
            variances: [0.0; COMPONENTS],
            whole: Weights::default(),
        }
    }

    /// Fits the weights to the beliefs' messages, from those of the `prior`. Returns the messages'
    /// log-likelihood, or `None` if no entry stands above the lowest rung.
    pub fn fit(
        &mut self,
        prior: &SignalPrior,
        beliefs: &[Belief],
        lambda: Option<f64>,
    ) -> Option<f64> {
        self.variances = rungs(prior.measured(beliefs).map(|(_, belief)| belief.message))?;
        self.gather(prior, beliefs);
        self.whole = weights_of(prior.mixture());
        for (index, band) in self.bands.iter_mut().enumerate() {
            let own = prior.bands.as_ref().and_then(|bands| bands.mixture(index));
            band.weights = own.map_or(self.whole, weights_of);
        }
        // A ladder that is new has further to go.
        let steps = if prior.mixture().is_single() { 3 * STEPS } else { STEPS };
        (0..steps).for_each(|_| self.improve(lambda));
        let of_entry = |entry: &Entry| {
            entry.counted.count
                * (entry.under(&self.bands[entry.band].weights).ln() + entry.log_scale)
        };
        Some(self.sample.iter().map(of_entry).sum())
    }

    /// The ladder that was fitted last becomes the prior.
    pub fn install(&self, prior: &mut SignalPrior) {
        prior.set_mixture(self.mixture(&self.whole));
        if let Some(bands) = &mut prior.bands {
            bands.set(self.bands.iter().map(|band| self.mixture(&band.weights)));
        }
    }

    /// The messages of the last fit.
    pub(super) fn messages(&self) -> impl Iterator<Item = Counted> + Clone {
        self.sample.iter().map(|entry| entry.counted)
    }

    fn gather(&mut self, prior: &SignalPrior, beliefs: &[Belief]) {
        let band_of = |k: usize| prior.bands.as_ref().map_or(0, |bands| bands.of(k));
        self.bands.iter_mut().for_each(|band| band.sizes = [0; 2]);
        for (k, belief) in prior.measured(beliefs) {
            self.bands[band_of(k)].sizes[usize::from(belief.is_active())] += 1;
        }
        self.sample.clear();
        for (k, belief @ &Belief { message, .. }) in prior.measured(beliefs) {
            let band = band_of(k);
            let size = self.bands[band].sizes[usize::from(belief.is_active())];
            let stride = size.div_ceil(SAMPLE).next_power_of_two();
            // A Weyl sequence, since every n-th entry would be a few columns of an image.
            if (k as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) > u64::MAX / stride as u64 {
                continue;
            }
            let Evidence { log_scale, masses, .. } =
                EntryPrior::evidence(&prior.family, &self.variances, message);
            let offset = prior.bounded_offset(k);
            let log_scale = log_scale + offset;
            let top = log_scale.max(0.0);
            let [spike, slab] = [-top, log_scale - top].map(|log| log.max(-300.0).exp());
            let evidence =
                std::array::from_fn(|j| if j == 0 { spike } else { slab * masses[j - 1] });
            let counted = Counted { message, offset, count: stride as f64 };
            self.sample.push(Entry { counted, evidence, log_scale: top, band });
        }
    }

    fn improve(&mut self, lambda: Option<f64>) {
        self.bands.iter_mut().for_each(|band| band.masses = Weights::default());
        for entry in &self.sample {
            let band = &mut self.bands[entry.band];
            let share = entry.counted.count / entry.under(&band.weights);
            band.masses.iter_mut().zip(entry.evidence).for_each(|(sum, own)| *sum += share * own);
        }
        let mut all = Weights::default();
        for band in &mut self.bands {
            band.masses = std::array::from_fn(|j| band.masses[j] * band.weights[j]);
            all = std::array::from_fn(|j| all[j] + band.masses[j]);
        }
        // Each keeps a part of an entry, so that it can come back.
        self.whole = normalised(all.map(|mass| mass.max(0.03)), lambda);
        for band in &mut self.bands {
            let masses = std::array::from_fn(|j| band.masses[j] + PSEUDO_COUNT * self.whole[j]);
            band.weights = normalised(masses, lambda);
        }
        if let [only] = &mut self.bands[..] {
            only.weights = self.whole;
        }
    }

    fn mixture(&self, weights: &Weights) -> Mixture {
        let lambda: f64 = weights[1..].iter().sum();
        let components: [_; COMPONENTS] = std::array::from_fn(|j| Component {
            weight: weights[j + 1] / lambda,
            variance: self.variances[j],
        });
        Mixture::new(lambda.min(1.0 - f64::EPSILON), &components)
    }
}

impl Entry {
    #[inline(always)]
    fn under(&self, weights: &Weights) -> f64 {
        self.evidence.iter().zip(weights).map(|(own, weight)| own * weight).sum()
    }
}

fn rungs(messages: impl Iterator<Item = Message> + Clone) -> Option<[f64; COMPONENTS]> {
    let (count, sum) =
        messages.clone().fold((0.0, 0.0), |(n, sum), own| (n + 1.0, sum + own.precision));
    let precision: f64 = sum / count;
    // A column that is hardly measured says nothing of the largest entry.
    let square = |own: Message| (own.shift / own.precision.max(0.01 * precision)).norm_sqr();
    let lowest = LEAST_SNR / precision;
    let span = (messages.map(square).fold(0.0, f64::max) / lowest).ln();
    let last = (COMPONENTS - 1) as f64;
    // Far above the noise the prior matters less, and the ratios between rungs may grow.
    let step = LEAST_SNR.ln().min(span / last);
    let growth = (span - last * step) / (last * last);
    let rung = |j: usize| lowest * (j as f64 * (step + growth * j as f64)).exp();
    (span > 0.0 && span.is_finite()).then(|| std::array::from_fn(rung))
}

/// A slab of one scale starts as a ladder on which each rung has half the weight of the last.
fn weights_of(mixture: &Mixture) -> Weights {
    let rung = |j: usize| match mixture.components() {
        [_] => 0.5f64.powi(j as i32),
        components => components[j - 1].weight,
    };
    normalised(std::array::from_fn(|j| if j == 0 { 1.0 } else { rung(j) }), Some(mixture.lambda))
}

/// With a sum of 1, of which the rungs have `lambda` if that is given.
fn normalised(masses: Weights, lambda: Option<f64>) -> Weights {
    let of_rungs: f64 = masses[1..].iter().sum();
    let total = of_rungs + masses[0];
    let (lambda, spike) =
        lambda.map_or((of_rungs / total, masses[0] / total), |own| (own, 1.0 - own));
    std::array::from_fn(|j| if j == 0 { spike } else { lambda * masses[j] / of_rungs })
}
