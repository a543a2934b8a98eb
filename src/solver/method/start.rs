//! Starts each method in the number types of its problem.

use super::amp::{Amp, ImplicitAmp};
use super::blocks::BlockGibbs;
use super::edge::{EdgeSolver, Rule};
use super::ep::active::ActiveEp;
use super::ep::{Ep, ImplicitEp, Vamp};
use super::fista::Fista;
use super::gibbs::Gibbs;
use super::linear::Linear;
use super::logistic::Logistic;
use super::step::{Each, Launch, Step};
use super::tones::Nomp;
use crate::Error;
use crate::matrix::stored::{Columns, Storage};
use crate::simd::Real;
use num_complex::Complex64;

pub(crate) type Started<'a> = Result<Box<dyn Step + 'a>, Error>;

/// The method of this edge `rule`, or AMP if there is none.
pub(crate) fn fused<'a>(launch: Launch<'a, '_>, rule: Option<Rule>) -> Started<'a> {
    let lacks_entries = || Error::invalid("algorithm", "needs the entries of H");
    Ok(match &launch.matrix.stored().ok_or_else(lacks_entries)?.storage {
        Storage::F32(h) if h.complex => fused_on::<_, true>(launch, h, rule),
        Storage::F32(h) => fused_on::<_, false>(launch, h, rule),
        Storage::F64(h) if h.complex => fused_on::<_, true>(launch, h, rule),
        Storage::F64(h) => fused_on::<_, false>(launch, h, rule),
    })
}

/// All states have the columns of the first problem.
fn fused_on<'a, T: Real, const C: bool>(
    Launch { matrix, problems, states, options, .. }: Launch<'a, '_>,
    h: &'a Columns<T>,
    rule: Option<Rule>,
) -> Box<dyn Step + 'a> {
    let Some(rule) = rule else {
        return Box::new(Amp::<T, C>::new(matrix, h, &problems[0].design.columns, states, options));
    };
    let start = |state| EdgeSolver::<T, C>::new(matrix, h, rule, state, options.simd);
    Box::new(Each(states.iter().map(start).collect()))
}

pub(crate) fn implicit_amp<'a>(Launch { matrix, states, .. }: Launch<'a, '_>) -> Started<'a> {
    Ok(Box::new(Each(states.iter().map(|_| ImplicitAmp::new(matrix)).collect())))
}

pub(crate) fn implicit_ep<'a>(launch: Launch<'a, '_>, has_zero_means: bool) -> Started<'a> {
    let Launch { matrix, problems, states, .. } = launch;
    let start = |own| ImplicitEp::new(matrix, &problems[0].design.columns, own, has_zero_means);
    Ok(Box::new(Each(states.iter().map(start).collect())))
}

pub(crate) fn linear<'a>(Launch { matrix, states, options, .. }: Launch<'a, '_>) -> Started<'a> {
    Ok(Box::new(Each(states.iter().map(|own| Linear::new(matrix, own, options)).collect())))
}

pub(crate) fn logistic<'a>(launch: Launch<'a, '_>, factorises: bool) -> Started<'a> {
    Ok(Box::new(Logistic::new(launch, factorises)))
}

pub(crate) fn full_ep<'a>(Launch { matrix, states, .. }: Launch<'a, '_>) -> Started<'a> {
    Ok(if matrix.layout.complex {
        Box::new(Ep::<Complex64>::new(matrix, states))
    } else {
        Box::new(Ep::<f64>::new(matrix, states))
    })
}

pub(crate) fn vamp<'a>(Launch { matrix, states, .. }: Launch<'a, '_>) -> Started<'a> {
    Ok(if matrix.layout.complex {
        Box::new(Each(states.iter().map(|own| Vamp::<Complex64>::new(matrix, own)).collect()))
    } else {
        Box::new(Each(states.iter().map(|own| Vamp::<f64>::new(matrix, own)).collect()))
    })
}

pub(crate) fn active_ep<'a>(launch: Launch<'a, '_>) -> Started<'a> {
    Ok(if launch.matrix.layout.complex {
        Box::new(ActiveEp::<Complex64>::new(launch))
    } else {
        Box::new(ActiveEp::<f64>::new(launch))
    })
}

pub(crate) fn gibbs<'a>(launch: Launch<'a, '_>) -> Started<'a> {
    Ok(if launch.options.has_complex_entries(&launch.matrix.layout) {
        Box::new(Gibbs::<Complex64>::new(launch)?)
    } else {
        Box::new(Gibbs::<f64>::new(launch)?)
    })
}

pub(crate) fn block_gibbs<'a>(launch: Launch<'a, '_>) -> Started<'a> {
    Ok(if launch.matrix.layout.complex {
        Box::new(BlockGibbs::<Complex64>::new(launch))
    } else {
        Box::new(BlockGibbs::<f64>::new(launch))
    })
}

pub(crate) fn nomp<'a>(Launch { matrix, problems, .. }: Launch<'a, '_>) -> Started<'a> {
    let needs_tones = || Error::invalid("algorithm", "is `nomp`, which needs `basis: tones`");
    Ok(Box::new(Nomp::new(matrix, matrix.tones.ok_or_else(needs_tones)?, problems)))
}

pub(crate) fn fista<'a>(launch: Launch<'a, '_>) -> Started<'a> {
    let Launch { matrix, states, options, limit, earlier, .. } = launch;
    let needs_image = || Error::invalid("algorithm", "is `fista`, which needs `basis: wavelet`");
    let shape = matrix.image.ok_or_else(needs_image)?;
    Ok(Box::new(Fista::new(matrix, shape, &states[0], options, limit, earlier.on_all_rows)))
}
