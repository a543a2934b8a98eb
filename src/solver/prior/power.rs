//! A power for each non-zero: the variance that its values have in all vectors of a batch. The powers
//! have a prior of their own, which is learned from the other non-zeros and integrated numerically.

use std::f64::consts::PI;

/// The prior gives a power unlike all the others the weight of this many non-zeros.
const UNLIKE: f64 = 0.5;
/// The integral ends at this share of its largest term.
const NEGLIGIBLE: f64 = 3e-3;
/// On a log scale.
const LONGEST_STEP: f64 = 0.9;
const MOST_STEPS: usize = 200;

/// One direction in the span of a candidate's columns, with h that direction and C the covariance of
/// y without the candidate.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mode {
    /// hᴴ·C⁻¹·h.
    pub precision: f64,
    /// |hᴴ·C⁻¹·y|², summed over the vectors.
    pub energy: f64,
}

/// What the measurements say of one candidate.
#[derive(Clone, Copy)]
pub(crate) struct Observed<'a> {
    pub modes: &'a [Mode],
    pub vectors: f64,
    /// The c of a Gaussian's density.
    pub exponent: f64,
}

impl Observed<'_> {
    /// Of this power against none.
    #[inline]
    pub fn log_bayes_factor(&self, power: f64) -> f64 {
        let of_mode = |mode: &Mode| {
            let widening = 1.0 + power * mode.precision;
            power * mode.energy / widening - self.vectors * widening.ln()
        };
        self.exponent * self.modes.iter().map(of_mode).sum::<f64>()
    }

    /// The posterior mean square of its values together, in one vector, under this power.
    pub fn second_moment(&self, power: f64) -> f64 {
        let of_mode = |mode: &Mode| {
            let variance = power / (1.0 + power * mode.precision);
            variance + variance * variance * mode.energy / self.vectors
        };
        self.modes.iter().map(of_mode).sum()
    }

    /// The deviation to which the likelihood fixes the log of a power near this one.
    fn width(&self, power: f64) -> f64 {
        let share = |mode: &Mode| 1.0 - (1.0 + power * mode.precision).recip();
        let information: f64 = self.modes.iter().map(|mode| share(mode).powi(2)).sum();
        (self.exponent * self.vectors * information).sqrt().recip()
    }

    /// About the likeliest power from `least` up: by the moments, and then by MacKay's update.
    fn likeliest(&self, least: f64) -> f64 {
        let sum = |term: &dyn Fn(&Mode) -> f64| self.modes.iter().map(term).sum::<f64>();
        let excess = sum(&|mode| mode.energy / self.vectors - mode.precision);
        let mut power = least.max(excess / sum(&|mode| mode.precision.powi(2)).max(1e-300));
        for _ in 1..self.modes.len().min(4) {
            let seen = sum(&|mode| mode.energy / (1.0 + power * mode.precision).powi(2));
            let expected = sum(&|mode| mode.precision / (1.0 + power * mode.precision));
            power = least.max(power * seen / (self.vectors * expected));
        }
        power
    }
}

/// The powers that one candidate could have.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    /// A power far below this would pass for zero, and so has little prior mass.
    pub least: f64,
    /// The same for a power like the others'. Those are as likely in a weak column as in any.
    pub least_of_others: f64,
    /// Above this, the flat part of the prior falls off.
    pub most: f64,
}

/// One term of the integral over a power.
#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub log_power: f64,
    pub width: f64,
    /// Its share of the posterior, once the integral is whole.
    pub mass: f64,
}

/// Student's t for the log of a power, as the known ones predict it, mixed with a flat density.
#[derive(Clone, Copy)]
pub(crate) struct PowerPrior {
    /// The request's slab variance, which is then every power.
    given: Option<f64>,
    /// The count of known powers, the mean of their logs, and the squares about that.
    count: f64,
    mean: f64,
    scatter: f64,
    /// Of the t: its scale, and its density at the mean.
    scale: f64,
    peak: f64,
}

impl PowerPrior {
    pub fn new(given: Option<f64>, powers: impl Iterator<Item = f64>) -> Self {
        let logs = Vec::from_iter(powers.map(f64::ln));
        let count = logs.len() as f64;
        let mean = logs.iter().sum::<f64>() / count.max(1.0);
        Self::of_moments(given, count, mean, logs.iter().map(|log| (log - mean).powi(2)).sum())
    }

    fn of_moments(given: Option<f64>, count: f64, mean: f64, scatter: f64) -> Self {
        let freedom = count + 1.0;
        let scale = ((scatter + 1.0) / freedom * (1.0 + count.max(1.0).recip())).sqrt();
        let ratio = (libm::lgamma(0.5 * (freedom + 1.0)) - libm::lgamma(0.5 * freedom)).exp();
        Self { given, count, mean, scatter, scale, peak: ratio / (scale * (PI * freedom).sqrt()) }
    }

    /// As the others predict a known `power`, which would otherwise vouch for itself.
    pub fn without(&self, power: f64) -> Self {
        let (count, distance) = ((self.count - 1.0).max(0.0), power.ln() - self.mean);
        let mean = self.mean - distance / count.max(1.0);
        let scatter = (self.scatter - distance * (power.ln() - mean)).max(0.0);
        Self::of_moments(self.given, count, mean, scatter)
    }

    /// The log Bayes factor of a non-zero of any power. It leaves that power's posterior in `nodes`.
    pub fn integrate(&self, observed: Observed<'_>, span: Span, nodes: &mut Vec<Node>) -> f64 {
        self.walk(observed, span, MOST_STEPS, nodes)
    }

    /// The part of that around the likeliest power, which is enough to rank candidates.
    pub fn at_likeliest(&self, observed: Observed<'_>, span: Span, nodes: &mut Vec<Node>) -> f64 {
        self.walk(observed, span, 0, nodes)
    }

    /// Sums up to so many `steps` each way from the likeliest power.
    fn walk(&self, observed: Observed<'_>, span: Span, steps: usize, nodes: &mut Vec<Node>) -> f64 {
        nodes.clear();
        if let Some(power) = self.given {
            nodes.push(Node { log_power: power.ln(), width: 0.0, mass: 1.0 });
            return observed.log_bayes_factor(power);
        }
        let flat = UNLIKE / (span.most / span.least).ln().max(4.0);
        let start = observed.likeliest(span.least);
        let reference = observed.log_bayes_factor(start);
        let node = |log_power: f64| {
            let (power, distance) = (log_power.exp(), log_power - self.mean);
            let squares = 1.0 + (distance / self.scale).powi(2) / (self.count + 1.0);
            let like_others = self.count * self.peak / squares.sqrt().powi(self.count as i32 + 2);
            let share_above = |least: f64| (1.0 + (least / power).powi(2)).recip();
            let density = like_others * share_above(span.least_of_others)
                + flat * share_above(span.least) * (1.0 + (power / span.most).powi(2)).recip();
            let of_prior = self.scale.max(distance.abs() / 3.0);
            let width = (1.2 * observed.width(power).min(of_prior)).min(LONGEST_STEP);
            let likelihood = (observed.log_bayes_factor(power) - reference).min(600.0).exp();
            Node { log_power, width, mass: likelihood * density * width }
        };
        nodes.push(node(start.ln()));
        let mut top = nodes[0].mass;
        // In a weak column, the others' powers make a second peak far below the first.
        let is_weak = self.count > 0.0 && 4.0 * span.least_of_others < span.least;
        for direction in [1.0, -1.0] {
            let mut last = nodes[0];
            for _ in 0..steps {
                last = node(last.log_power + direction * last.width);
                let nears_others = is_weak && direction < 0.0 && last.log_power > self.mean;
                if last.mass.is_nan() || (last.mass < NEGLIGIBLE * top && !nears_others) {
                    break;
                }
                top = top.max(last.mass);
                nodes.push(last);
            }
        }
        let total: f64 = nodes.iter().map(|node| node.mass).sum();
        nodes.iter_mut().for_each(|node| node.mass /= total);
        reference + (total / (self.count + UNLIKE)).ln()
    }
}

/// The geometric mean of the posterior that [`PowerPrior::integrate`] left.
pub(crate) fn typical_power(nodes: &[Node]) -> f64 {
    nodes.iter().map(|node| node.mass * node.log_power).sum::<f64>().exp()
}
