//! A Markov chain over each block's power, which is 0 for a block that is zero. The values are
//! integrated out. A round draws σ² and λ, offers each member's place to its rivals, and then draws
//! the power of each block in a working set.

use super::average::{Average, Conditional, Round};
use super::candidate::Candidate;
use super::model::{Blocks, Data};
use super::swap::Rivals;
use super::whitening::Whitening;
use crate::Error;
use crate::cancel::{Cancel, checkpoint};
use crate::scalar::Scalar;
use crate::solver::levels::AGREEING;
use crate::solver::method::dense::{energies, energy, gathered, scaled, times};
use crate::solver::prior::{
    Mode, Node, PowerPrior, Span, log_odds, log_sigmoid, typical_power, with_offset,
};
use faer::Mat;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Beta, Gamma, StandardNormal};
use rayon::prelude::*;
use std::sync::Arc;

/// The least power that the prior allows, in standard errors of a zero block's estimate. A search
/// needs a low one, since what it has yet to find passes for noise. Under that, a sampler would take
/// too many zeros for faint non-zeros, so its own grows with the log of the count of blocks.
const RESOLUTION_IN_SEARCH: f64 = 1.5;
const RESOLUTION_PER_NAT: f64 = 0.6;
const LEAST_RESOLUTION: f64 = 2.5;
/// Beside the members, the working set has this many of the likeliest blocks, or one for each member.
/// It also has this many of those that the members nearly explain and could give way to.
const OTHERS: usize = 32;
/// For one vector, the many unlikely blocks can add up to several non-zeros. Each joins the set with this
/// many times its probability.
const OVERSAMPLING: f64 = 4.0;
/// All blocks are scored in each round of a search, and after it once in this many.
const RESCORE_EVERY: usize = 4;
/// Blocks that are scored together, on one thread.
const CHUNK: usize = 128;
/// Until all are scored again, a member whose rivals have lower odds than this is offered no swap.
const UNRIVALLED: f64 = 1e-6;
/// σ² falls by at most this factor a round.
const FASTEST_FALL: f64 = 100.0;
/// Its posterior is an inverse gamma from this shape. Below it the members leave too few rows spare, and
/// σ² is only bounded from above: a Gaussian that is reflected at 0.
const LEAST_SHAPE: f64 = 2.0;
/// No covariance tells more members apart than this many for each row, at any cost worth paying.
const MOST_PER_ROW: f64 = 4.0;
/// The work of one block's integral and small allocations, in multiply-adds.
const BLOCK_WORK: f64 = 5e3;

pub(super) struct Chain<F> {
    pub blocks: Arc<Blocks<F>>,
    pub data: Data<F>,
    pub powers: Vec<f64>,
    pub noise: f64,
    pub is_searching: bool,
    /// Whether σ² is drawn, and not the given one.
    pub has_free_noise: bool,
    /// Of the state that the last round started from.
    pub log_evidence: f64,
    pub work: f64,
    /// Each block's posterior given the others, when it was last scored.
    conditionals: Vec<Conditional>,
    /// For each member, what its integral over all powers has beyond the likelihood at its own.
    occam: Vec<f64>,
    rival_odds: Vec<f64>,
    working: Vec<usize>,
    /// What is added to a block's log-odds in that set, to make up for its chance of being left out.
    boosts: Vec<f64>,
    rounds: usize,
    random: ChaCha8Rng,
}

/// The priors of one round.
struct Priors {
    log_odds: f64,
    powers: PowerPrior,
    /// The ends of the span of powers, for a single column of unit energy.
    least: f64,
    most: f64,
    /// Of the blocks' columns.
    mean_energy: f64,
}

impl<F: Scalar> Chain<F> {
    pub fn new(blocks: Arc<Blocks<F>>, data: Data<F>, powers: Vec<f64>, noise: f64) -> Self {
        let count = powers.len();
        Self {
            noise: noise.max(data.noise.unwrap_or(data.least_noise)),
            blocks,
            data,
            powers,
            is_searching: true,
            has_free_noise: true,
            log_evidence: f64::NEG_INFINITY,
            work: 0.0,
            conditionals: vec![Conditional::default(); count],
            occam: vec![0.0; count],
            rival_odds: vec![0.0; count],
            working: Vec::new(),
            boosts: vec![0.0; count],
            rounds: 0,
            random: ChaCha8Rng::seed_from_u64(0),
        }
    }

    /// An independent one that is yet to search, and lacks `count` of these members.
    pub fn dispersed(&self, count: usize, seed: u64) -> Self {
        let (mut random, mut powers) = (ChaCha8Rng::seed_from_u64(seed), self.powers.clone());
        let mut members = self.members();
        members.retain(|&block| !self.blocks.all[block].is_required);
        members.shuffle(&mut random);
        members.iter().take(count).for_each(|&block| powers[block] = 0.0);
        Self { random, ..Self::new(self.blocks.clone(), self.data.clone(), powers, self.noise) }
    }

    /// A search only keeps σ² above a given one, under which it could freeze on a support that fits
    /// by chance. The given one holds from here on, unless the search has found far more noise.
    pub fn end_search(&mut self) {
        (self.is_searching, self.rounds) = (false, 0);
        if let Some(given) = self.agreeing_noise() {
            (self.noise, self.has_free_noise) = (given, false);
        }
    }

    /// The given σ², unless the search has found far more noise.
    pub fn agreeing_noise(&self) -> Option<f64> {
        self.data.noise.filter(|&given| self.noise <= AGREEING * given)
    }

    /// The count of the members' columns.
    pub fn nonzeros(&self) -> usize {
        self.members().iter().map(|&block| self.blocks.all[block].columns.len()).sum()
    }

    pub fn members(&self) -> Vec<usize> {
        (0..self.powers.len()).filter(|&block| self.powers[block] > 0.0).collect()
    }

    /// The power of each of these blocks' columns.
    fn column_powers(&self, blocks: &[usize]) -> Vec<f64> {
        let of_block = |&block: &usize| self.blocks.all[block].columns.clone().map(move |_| block);
        blocks.iter().flat_map(of_block).map(|block| self.powers[block]).collect()
    }

    pub fn whitening(&self) -> Whitening<F> {
        let members = self.members();
        let columns = gathered(&self.blocks.h, &self.blocks.columns_of(&members));
        let powers = self.column_powers(&members);
        Whitening::new(
            scaled(columns.as_ref(), |j| powers[j].sqrt()),
            self.noise,
            self.data.dropped_rows,
        )
    }

    /// The `average` takes in the state that it starts from, and what each move knew exactly.
    pub fn round(&mut self, average: &mut Average<F>, cancel: Cancel<'_>) -> Result<(), Error> {
        cancel.check()?;
        let mut whitening = self.whitening();
        let mut y = whitening.apply(self.data.y.as_ref());
        if self.has_free_noise {
            let residual = self.noise * energy(whitening.finish(y.as_ref()).as_ref());
            self.draw_noise(residual, whitening.traces());
            whitening = whitening.with_noise(self.noise);
            y = whitening.apply(self.data.y.as_ref());
        }
        let freedom = whitening.freedom();
        let members = self.members();
        self.log_evidence = self.log_likelihood(&whitening, &y)
            + self.blocks.log_prior(&self.powers)
            + members.iter().map(|&block| self.occam[block]).sum::<f64>();
        let priors = self.draw_priors(&members, freedom);
        let rescores = self.is_searching || self.rounds.is_multiple_of(RESCORE_EVERY);
        if rescores {
            self.choose_working_set(&members, &whitening, &y, &priors);
        }
        if self.rounds.is_multiple_of(RESCORE_EVERY) {
            self.rival_odds.fill(f64::INFINITY);
        }
        self.rounds += 1;
        // With the members last, the changes of their powers have the fewest columns left to move.
        self.working.sort_by_key(|&block| self.powers[block] > 0.0);
        let columns = self.blocks.columns_of(&self.working);
        let mut h = whitening.apply(gathered(&self.blocks.h, &columns).as_ref());
        let size = self.nonzeros();
        let whitened = h.subcols(columns.len() - size, size);
        let round = Round {
            log_noise: self.noise.ln(),
            freedom,
            residual_energy: self.noise.powi(2) * energy(whitening.finish(y.as_ref()).as_ref()),
            size: members.len() as f64,
            full: f64::from(self.is_full(members.len())),
            log_evidence: self.log_evidence,
        };
        let members = self.working[self.working.len() - members.len()..].to_vec();
        let values = (times(y.adjoint(), whitened), energies(whitened));
        average.state(&self.blocks, &members, &self.powers, values, round);
        cancel.check()?;
        self.swap(&members, [&mut h, &mut y], average);
        self.sweep(members.len(), [&mut h, &mut y], &priors);
        average.conditionals(&self.conditionals);

        let scored = if rescores { self.blocks.h.ncols() } else { 0 } + 3 * (columns.len() + size);
        let each =
            y.nrows() * (2 * size.min(y.nrows()) + y.ncols()) * if F::COMPLEX { 4 } else { 1 };
        self.work += scored as f64 * (each as f64 + BLOCK_WORK);
        Ok(())
    }

    fn is_full(&self, size: usize) -> bool {
        size as f64 >= MOST_PER_ROW * self.data.rows() && size < self.powers.len()
    }

    fn log_likelihood(&self, whitening: &Whitening<F>, y: &Mat<F>) -> f64 {
        let data = &self.data;
        let of_rest = data.spare() * data.rows() * self.noise.ln() + data.rest / self.noise;
        -data.exponent * (data.vectors * whitening.log_determinant() + energy(y.as_ref()) + of_rest)
    }

    /// Around a Fisher scoring step. `residual` is σ²·‖C⁻¹·y‖², and the `traces` are
    /// those of σ²·C⁻¹ and of its square.
    fn draw_noise(&mut self, residual: f64, [trace, of_square]: [f64; 2]) {
        let data = &self.data;
        let spare = data.spare() * (data.rows() - data.vectors).max(0.0);
        let score = residual - data.vectors * trace + data.rest / self.noise - spare;
        let information = (data.vectors * of_square + spare).max(f64::MIN_POSITIVE);
        let (step, shape) = (1.0 + score / information, data.exponent * information);
        let factor = match Gamma::new(shape, shape.recip()) {
            Ok(gamma) if shape >= LEAST_SHAPE => step / self.random.sample(gamma),
            _ => {
                (step.max(0.0) + self.random.sample::<f64, _>(StandardNormal) / shape.sqrt()).abs()
            }
        };
        let most = energy(data.y.as_ref()) + data.rest;
        let drawn = (self.noise * factor.max(FASTEST_FALL.recip())).min(most);
        self.noise = drawn.max(data.noise.unwrap_or(data.least_noise));
    }

    fn draw_priors(&mut self, members: &[usize], freedom: f64) -> Priors {
        let Data { vectors, exponent, slab, .. } = self.data;
        let (size, count) = (members.len() as f64, self.powers.len() as f64);
        let share = Beta::new(size + 1.0, count - size + 1.0);
        let drawn = share.map_or(0.5, |share| self.random.sample(share));
        let of_count = (RESOLUTION_PER_NAT * count.ln()).max(LEAST_RESOLUTION);
        let resolution = if self.is_searching { RESOLUTION_IN_SEARCH } else { of_count };
        // A zero column sees the noise, and what the members leave unknown.
        let interference = self.noise * self.data.rows() / freedom.max(f64::MIN_POSITIVE);
        let least = resolution * interference / (exponent * vectors).sqrt();
        let mean_energy = self.blocks.all.iter().map(|own| own.energy).sum::<f64>() / count;
        Priors {
            mean_energy,
            log_odds: log_odds(self.blocks.lambda.unwrap_or(drawn.clamp(1e-12, 1.0 - 1e-12))),
            powers: PowerPrior::new(slab, members.iter().map(|&block| self.powers[block])),
            least,
            most: 10.0 * energy(self.data.y.as_ref()) / vectors,
        }
    }

    /// A block's posterior given the others, with its log Bayes factor. Its power's is left in `nodes`.
    /// A score that `is_rough` only ranks the block.
    fn score(
        &self,
        block: usize,
        modes: &[Mode],
        priors: &Priors,
        is_rough: bool,
        nodes: &mut Vec<Node>,
    ) -> (Conditional, f64) {
        let own = &self.blocks.all[block];
        let size = own.columns.len() as f64;
        let span = Span {
            least: priors.least / (own.energy * size.sqrt()),
            least_of_others: priors.least / (own.energy.max(priors.mean_energy) * size.sqrt()),
            // A column that is hardly measured is no reason to expect a huge value.
            most: priors.most / own.energy.max(priors.mean_energy),
        };
        let prior = match self.powers[block] {
            0.0 => priors.powers,
            power => priors.powers.without(power),
        };
        let integral = if is_rough { PowerPrior::at_likeliest } else { PowerPrior::integrate };
        let log_bayes_factor = integral(&prior, self.data.observed(modes), span, nodes);
        let power = typical_power(nodes);
        let unseen = (size - modes.len() as f64) * power;
        let conditional = Conditional {
            llr: with_offset(priors.log_odds + log_bayes_factor, own.offset),
            second_moment: (self.data.observed(modes).second_moment(power) + unseen) / size,
        };
        (conditional, log_bayes_factor)
    }

    /// Scores all the blocks that are zero, unless the set has room for every one.
    fn choose_working_set(
        &mut self,
        members: &[usize],
        whitening: &Whitening<F>,
        y: &Mat<F>,
        priors: &Priors,
    ) {
        let room = OTHERS.max(members.len());
        let all = Vec::from_iter(0..self.powers.len());
        if all.len() <= members.len() + room + OTHERS && !self.is_searching {
            self.working = all;
            self.boosts.fill(0.0);
            return;
        }
        let of_chunk = |chunk: &[usize]| {
            checkpoint();
            let [first, last] = [0, chunk.len() - 1].map(|i| &self.blocks.all[chunk[i]].columns);
            let h = whitening.apply(self.blocks.h.subcols(first.start, last.end - first.start));
            let precisions = energies(h.as_ref());
            let pulls = energies(times(y.adjoint(), h.as_ref()).as_ref());
            let mut nodes = Vec::new();
            let of_block = |&block: &usize| {
                let own = &self.blocks.all[block];
                let (place, size) = (own.columns.start - first.start, own.columns.len());
                let modes = match size {
                    1 => vec![Mode { precision: precisions[place], energy: pulls[place] }],
                    _ => Candidate::new(h.subcols(place, size), y.as_ref(), 0.0).modes,
                };
                let left = precisions[place..][..size].iter().sum::<f64>() / size as f64;
                let (conditional, _) =
                    self.score(block, &modes, priors, self.is_searching, &mut nodes);
                (block, conditional, left / own.energy)
            };
            Vec::from_iter(chunk.iter().filter(|&&block| self.powers[block] == 0.0).map(of_block))
        };
        let mut others: Vec<_> = all.par_chunks(CHUNK).flat_map_iter(of_chunk).collect();
        others.iter().for_each(|&(block, own, _)| self.conditionals[block] = own);
        others.sort_by(|a, b| b.1.llr.total_cmp(&a.1.llr));
        let likely = room.min(others.len());
        others[likely..].sort_by(|a, b| a.2.total_cmp(&b.2));
        let least_likely = others[..likely].last().map_or(f64::MIN, |own| own.1.llr);
        let unlikely = others.split_off(others.len().min(room + OTHERS));
        self.working = others.into_iter().map(|own| own.0).chain(members.iter().copied()).collect();
        if self.data.count == 1.0 && !self.is_searching && !unlikely.is_empty() {
            self.draw_unlikely(unlikely.into_iter().map(|own| own.0), members, least_likely);
        }
    }

    /// Adds some of these `blocks` to the working set, which has all from the log-odds `least_likely` up.
    /// Without them the supports would be too small, and too sure of their members.
    fn draw_unlikely(
        &mut self,
        blocks: impl Iterator<Item = usize>,
        members: &[usize],
        least_likely: f64,
    ) {
        let boost = |own: Conditional| (-log_sigmoid(own.llr) - OVERSAMPLING.ln()).max(0.0);
        self.boosts.fill(0.0);
        for block in blocks {
            self.boosts[block] = boost(self.conditionals[block]);
            if self.random.random::<f64>().ln() < -self.boosts[block] {
                self.working.push(block);
            }
        }
        for &member in members.iter().filter(|&&own| self.conditionals[own].llr < least_likely) {
            self.boosts[member] = boost(self.conditionals[member]);
        }
    }

    /// Draws the block that holds each member's place, with that member's power. `h` has the working
    /// set's whitened columns.
    fn swap(&mut self, members: &[usize], [h, y]: [&mut Mat<F>; 2], average: &mut Average<F>) {
        let mut rivals = None;
        for &member in members {
            if self.rival_odds[member] < UNRIVALLED {
                average.swap((member, 0.0), &[], self.rival_odds[member]);
                continue;
            }
            checkpoint();
            let known =
                rivals.get_or_insert_with(|| Rivals::new(&self.blocks, &self.working, h, y));
            let (own, odds) = known.of(member, &self.powers, &self.data, h, y);
            let total: f64 = odds.iter().map(|rival| rival.1).sum();
            self.rival_odds[member] = total;
            let squares = self.data.observed(&own.modes).second_moment(self.powers[member]);
            average.swap((member, squares / own.modes.len() as f64), &odds, total);
            let mut left = (1.0 + total) * self.random.random::<f64>();
            let chosen = odds.iter().find(|rival| {
                left -= rival.1;
                left < 0.0
            });
            let Some(&(rival, _)) = chosen else { continue };
            let (place, power) = (known.columns_of(rival), self.powers[member]);
            own.whiten_for(0.0, h.as_mut());
            own.whiten_for(0.0, y.as_mut());
            let new = Candidate::new(h.subcols(place.start, place.len()), y.as_ref(), 0.0);
            new.whiten_for(power, h.as_mut());
            new.whiten_for(power, y.as_mut());
            self.powers.swap(member, rival);
            self.occam.swap(member, rival);
            self.rival_odds[rival] = f64::INFINITY;
            rivals = None;
        }
    }

    /// Draws the power of each block in the working set, which has `size` members at the start.
    fn sweep(&mut self, mut size: usize, [h, y]: [&mut Mat<F>; 2], priors: &Priors) {
        let (mut nodes, mut place) = (Vec::new(), 0);
        for block in self.working.clone() {
            checkpoint();
            let (width, before) = (self.blocks.all[block].columns.len(), self.powers[block]);
            let candidate = Candidate::new(h.subcols(place, width), y.as_ref(), before);
            place += width;
            let (conditional, log_bayes_factor) =
                self.score(block, &candidate.modes, priors, false, &mut nodes);
            self.conditionals[block] = conditional;
            let has_room = before > 0.0 || !self.is_full(size);
            let llr = conditional.llr + self.boosts[block];
            let is_nonzero = self.random.random::<f64>().ln() < log_sigmoid(llr);
            let power = if is_nonzero && has_room { self.draw_power(&nodes) } else { 0.0 };
            if power == 0.0 && before == 0.0 {
                continue;
            }
            self.occam[block] =
                log_bayes_factor - self.data.observed(&candidate.modes).log_bayes_factor(power);
            if before == 0.0 {
                self.rival_odds[block] = f64::INFINITY;
            }
            size = size + usize::from(power > 0.0) - usize::from(before > 0.0);
            self.powers[block] = power;
            let later = h.ncols() - place;
            candidate.whiten_for(power, h.subcols_mut(place, later));
            candidate.whiten_for(power, y.as_mut());
        }
    }

    fn draw_power(&mut self, nodes: &[Node]) -> f64 {
        let mut left = self.random.random::<f64>();
        let chosen = nodes.iter().find(|node| {
            left -= node.mass;
            left < 0.0
        });
        let node = chosen.unwrap_or(&nodes[0]);
        (node.log_power + node.width * (self.random.random::<f64>() - 0.5)).exp()
    }
}
