//! Tries the models that an answer shows signs of, and adopts or suggests those that win.

use super::case::Case;
use super::{follow, plan};
use crate::solver::driver::Driver;
use crate::solver::judge::{Signs, lacks_intercept};
use crate::solver::likelihood::NoiseModel;
use crate::solver::log::Log;
use crate::solver::options::Options;
use crate::solver::prepare::Design;
use crate::solver::prior::Prior;
use crate::{Error, Matrix};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Rival {
    Clip,
    Robust,
    ScaleColumns,
    Intercept,
    Nonnegative,
}

/// In nats: odds of 150 to 1, which Kass and Raftery call very strong.
const DECISIVE: f64 = 5.0;

impl Rival {
    /// Rails come first, since readings at them would also pass for wild ones.
    const ALL: [Self; 5] =
        [Self::Clip, Self::Robust, Self::ScaleColumns, Self::Intercept, Self::Nonnegative];

    /// The reason of the switch to it.
    fn reason(self) -> &'static str {
        match self {
            Self::Clip => "model_clip",
            Self::Robust => "model_robust",
            Self::ScaleColumns => "model_scale_columns",
            Self::Intercept => "model_intercept",
            Self::Nonnegative => "model_nonnegative",
        }
    }

    /// The options under it, if the caller left that open and there is a sign of it.
    fn options(self, matrix: &Matrix, now: &Options, signs: &Signs<'_>) -> Option<Options> {
        let is_additive = now.noise_model().is_additive();
        let has_free_slab = now.fixed_slab().is_none();
        let may_have_signs =
            now.prior.is_none() && now.alphabet.is_none() && !matrix.layout.complex;
        match self {
            Self::Clip if now.clip.is_none() && is_additive => {
                signs.rails().map(|rails| Options { clip: Some(rails), ..now.clone() })
            }
            Self::Robust if now.noise.is_none() && signs.has_wild_readings() => {
                Some(Options { noise: Some(NoiseModel::Robust), ..now.clone() })
            }
            Self::ScaleColumns
                if now.scale_columns.is_none() && has_free_slab && signs.has_uneven_columns() =>
            {
                Some(Options { scale_columns: Some(true), ..now.clone() })
            }
            Self::Intercept if !now.intercept && is_additive && signs.has_offset() => {
                Some(Options { intercept: true, ..now.clone() })
            }
            Self::Nonnegative if may_have_signs && signs.leans_positive() => {
                Some(Options { prior: Some(Prior::Nonnegative), ..now.clone() })
            }
            _ => None,
        }
    }

    fn wins(self, matrix: &Matrix, rival: &Case, case: &Case) -> bool {
        let Some((own, other)) = rival.best.as_ref().zip(case.best.as_ref()) else { return false };
        let gain = own.gain_over(matrix, &case.y, &rival.options, other, &case.options);
        match self {
            // Ties are strong evidence by themselves, so the fit need only bear them out.
            Self::Clip => gain > 0.0,
            // Noise that grows with the reading makes the largest true readings look wild.
            Self::Robust => {
                // With no entries there is no check to expose a run that never settled.
                let is_sound = own.solution.settled || matrix.layout.implicit.is_none();
                gain > DECISIVE
                    && is_sound
                    && !own.solution.state.outliers().is_empty()
                    && !signs(matrix, rival).is_some_and(|signs| signs.has_growing_noise())
            }
            Self::ScaleColumns => gain > DECISIVE,
            // Without the columns' shared direction the sampler moves more freely, and so finds
            // better supports by chance, the more so the larger they are.
            Self::Intercept => {
                let beliefs = own.solution.state.beliefs.iter();
                let nonzeros: f64 = beliefs.map(|belief| belief.probability).sum();
                gain > DECISIVE + 0.5 * nonzeros
            }
            // Among the many supports of a spread posterior, some have one sign by chance.
            Self::Nonnegative => {
                gain > DECISIVE && own.warnings(matrix, &rival.options, &[]).is_empty()
            }
        }
    }
}

fn signs<'a>(matrix: &'a Matrix, case: &'a Case) -> Option<Signs<'a>> {
    Signs::of(matrix, &case.y, case.best.as_ref()?, &case.options)
}

/// Each rival is tried once at most. One that is adopted may uncover the signs of another.
pub(super) fn challenge(driver: &mut Driver<'_>, case: &mut Case) -> Result<(), Error> {
    let Driver { matrix, options, .. } = *driver;
    // Vectors with one support must keep one model, and a target ends the work when it is met.
    let may_try = !options.joint_support && options.target_mse.is_none();
    let mut untried = Vec::from_iter(Rival::ALL.into_iter().filter(|_| may_try));
    while let Some(signs) = signs(matrix, case).filter(|signs| !signs.is_exact()) {
        if let Some(warning) = signs.about_signs().filter(|_| options.noise.is_none()) {
            case.remarks.push(warning);
            break;
        }
        let proposal =
            |&rival: &Rival| Some((rival, rival.options(matrix, &case.options, &signs)?));
        let next = untried.iter().find_map(proposal).filter(|_| driver.allowance(&case.log) > 0);
        let Some((rival, options)) = next else {
            let is_even = options.weights.is_none() && case.options.noise.is_none();
            let warning = is_even.then(|| signs.about_growing_noise()).flatten();
            case.remarks.extend(warning);
            break;
        };
        untried.retain(|&other| other != rival);
        let Some(tried) = run(driver, case, rival, options)? else { continue };
        let wins = rival.wins(matrix, &tried, case);
        if wins && rival != Rival::Intercept {
            *case = tried;
            continue;
        }
        case.log = tried.log;
        let kept =
            case.best.as_ref().map_or(case.log.algorithm, |best| best.solution.method.algorithm());
        case.log.switch(
            kept,
            if wins { "model_mismatch" } else { "earlier_answer_better" },
            driver.observer,
        );
        // An intercept would change what H·x̂ means. Without it, no other sign can be believed.
        if wins {
            case.remarks.push(lacks_intercept());
            break;
        }
    }
    Ok(())
}

/// The case under other `options`, with its log. `None` if y is out of range under them.
fn run(
    driver: &mut Driver<'_>,
    case: &mut Case,
    rival: Rival,
    options: Options,
) -> Result<Option<Case>, Error> {
    let matrix = driver.matrix;
    let options = Arc::new(options);
    let keeps_design = !matches!(rival, Rival::ScaleColumns | Rival::Intercept);
    let design = if keeps_design {
        case.whole.design.clone()
    } else {
        Arc::new(Design::new(matrix, &options))
    };
    let blank = Log::new(0, None, case.log.algorithm);
    let Ok(mut tried) = Case::new(matrix, &design, case.y.clone(), options.clone(), blank) else {
        return Ok(None);
    };
    std::mem::swap(&mut tried.log, &mut case.log);
    let plan = plan::for_matrix(design.even_matrix(matrix), 1, &options);
    tried.log.switch(plan[0].algorithm(), rival.reason(), driver.observer);
    let mut driver =
        Driver { matrix, options: &options, observer: driver.observer, started: driver.started };
    follow::follow(&mut driver, &plan, &mut [&mut tried])?;
    Ok(Some(tried))
}
