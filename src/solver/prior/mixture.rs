//! A prior's parameters: how often an entry is non-zero, and at which scales.

/// The rungs of a ladder, and the most scales that any slab has.
pub(crate) const COMPONENTS: usize = 8;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Component {
    /// Its share of the non-zeros.
    pub weight: f64,
    pub variance: f64,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Mixture {
    /// The share of non-zeros.
    pub lambda: f64,
    len: usize,
    components: [Component; COMPONENTS],
}

/// A [`Mixture`] in the form that a posterior is computed from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Odds {
    pub len: usize,
    /// Of each component, against the spike.
    pub odds: [f64; COMPONENTS],
    pub log_odds: [f64; COMPONENTS],
    pub variances: [f64; COMPONENTS],
    /// The log of the spike's probability.
    pub log_zero: f64,
}

impl Mixture {
    pub fn single(lambda: f64, variance: f64) -> Self {
        Self::new(lambda, &[Component { weight: 1.0, variance }])
    }

    /// The one that groups these `variances` by size. There is at least one.
    pub fn of(lambda: f64, mut variances: Vec<f64>) -> Self {
        variances.sort_by(f64::total_cmp);
        let count = variances.len();
        let component = |group: &[f64]| Component {
            weight: group.len() as f64 / count as f64,
            variance: group.iter().sum::<f64>() / group.len() as f64,
        };
        let groups = variances.chunks(count.div_ceil(COMPONENTS));
        Self::new(lambda, &Vec::from_iter(groups.map(component)))
    }

    pub fn new(lambda: f64, given: &[Component]) -> Self {
        let components = std::array::from_fn(|j| given[j.min(given.len() - 1)]);
        Self { lambda, len: given.len(), components }
    }

    pub fn components(&self) -> &[Component] {
        &self.components[..self.len]
    }

    pub fn is_single(&self) -> bool {
        self.len == 1
    }

    /// The mean square of a non-zero.
    pub fn slab_variance(&self) -> f64 {
        self.components().iter().map(|component| component.weight * component.variance).sum()
    }

    /// The same shape at another scale.
    pub fn with_slab_variance(&self, variance: f64) -> Self {
        let factor = variance / self.slab_variance();
        let scaled =
            |component: Component| Component { variance: factor * component.variance, ..component };
        Self { components: self.components.map(scaled), ..*self }
    }

    pub fn odds(&self) -> Odds {
        let odds = self.components.map(|own| own.weight * self.lambda / (1.0 - self.lambda));
        Odds {
            len: self.len,
            odds,
            log_odds: std::array::from_fn(|j| if j < self.len { odds[j].ln() } else { 0.0 }),
            variances: self.components.map(|component| component.variance),
            log_zero: (-self.lambda).ln_1p(),
        }
    }
}

impl Odds {
    /// The prior log-odds of being non-zero.
    pub fn total(&self) -> f64 {
        self.odds[..self.len].iter().sum::<f64>().ln()
    }
}
