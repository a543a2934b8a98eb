//! A support with the variances that go with it.

use super::model::Model;
use super::tails::Tails;
use crate::scalar::Scalar;
use crate::solver::levels::LEAST_FREEDOM;
use crate::solver::prepare::Units;
use crate::solver::state::Start;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Member {
    pub column: usize,
    /// Its variance over the slab's, which is 1 unless the slab has heavy tails.
    pub widening: f64,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Scales {
    pub noise: f64,
    pub slab: f64,
    pub tails: Tails,
}

#[derive(Debug, Clone)]
pub(crate) struct Hypothesis {
    pub members: Vec<Member>,
    pub scales: Scales,
}

impl Scales {
    pub fn variance_of(&self, member: Member) -> f64 {
        member.widening * self.slab
    }
}

impl<F: Scalar> Model<'_, F> {
    /// The likeliest slab for non-zeros with these squares, under this noise.
    pub fn likeliest_scales(&self, squares: &[f64], noise: f64) -> Scales {
        let noise = self.noise.unwrap_or(noise).max(self.least_noise);
        let fitted = |tails: Tails| {
            let slab = tails.likeliest_slab(self.exponent(), squares, self.slab_prior(noise));
            let slab = slab.max(self.narrowest_slab(tails, noise));
            let scales = Scales { noise, slab, tails };
            (self.log_density(scales, squares.iter().copied()), scales)
        };
        let choices = if self.slab.is_some() { &Tails::ALL[..1] } else { &Tails::ALL };
        let best = choices.iter().copied().map(fitted).max_by(|a, b| a.0.total_cmp(&b.0));
        self.bounded(best.unwrap_or_else(|| fitted(Tails::Gaussian)).1)
    }

    /// The log-density of non-zeros with these squares, with the prior of the slab itself.
    pub fn log_density(&self, scales: Scales, squares: impl Iterator<Item = f64>) -> f64 {
        let Scales { noise, slab, tails } = scales;
        tails.log_density(self.exponent(), slab, squares) + self.log_slab_prior(noise, slab)
    }

    /// The likeliest variances for entries with these squares, and a residual of variance `noise`.
    pub fn hypothesis(&self, columns: &[usize], squares: &[f64], noise: f64) -> Hypothesis {
        let scales = self.likeliest_scales(squares, noise);
        let member = |(&column, square): (&usize, &f64)| Member {
            column,
            widening: scales.tails.widening(self.exponent(), square / scales.slab),
        };
        Hypothesis { members: columns.iter().zip(squares).map(member).collect(), scales }
    }

    /// Another algorithm's answer, as far as a support may hold it.
    pub fn adopt(&self, start: &Start, units: Units) -> Hypothesis {
        let entries = start.columns.iter().zip(&start.squares);
        let measured = entries.filter(|&(&k, _)| self.energies[k] > 0.0).take(self.limit);
        let (columns, squares): (Vec<_>, Vec<_>) =
            measured.map(|(&k, square)| (k, square / units.x / units.x)).unzip();
        self.hypothesis(&columns, &squares, self.noise_share * start.noise / units.noise)
    }

    /// The variances, with any that are given in their place, and a noise that f64 can resolve.
    pub fn bounded(&self, Scales { noise, slab, tails }: Scales) -> Scales {
        let slab = self.slab.unwrap_or(slab);
        let resolvable = (slab * self.mean_energy * LEAST_FREEDOM).max(self.least_noise);
        Scales { noise: self.noise.unwrap_or(noise).max(resolvable), slab, tails }
    }

    /// The widest slab that needs no more noise than this.
    pub fn widest_slab(&self, noise: f64) -> f64 {
        noise / (LEAST_FREEDOM * self.mean_energy)
    }

    /// Heavy tails hold the large entries whatever the slab is, so it could shrink into the spike.
    pub fn narrowest_slab(&self, tails: Tails, noise: f64) -> f64 {
        if tails == Tails::Gaussian { 0.0 } else { self.slab_prior(noise).1 }
    }
}
