//! From the outcomes to the five figures and their tables.

use super::experiments::{
    ALGORITHMS, AtSnr, ITERATIONS, Outcome, Plan, SNRS, ratio, sweep_ensemble,
};
use super::log::Done;
use crate::analysis::{Ensemble, l1_transition, message_passing_transition};
use crate::failure::Result;
use crate::plot::{Figure, Grid, Series, phase_diagram};

/// The places in `SNRS` whose iterations are drawn.
const TRACED: [usize; 4] = [2, 3, 4, 5];

fn series(
    name: impl Into<String>,
    colour: usize,
    dashed: bool,
    points: impl Iterator<Item = (f64, f64)>,
) -> Series {
    Series { name: name.into(), colour, dashed, points: points.collect() }
}

/// Each file's name and content.
pub fn files(plan: &Plan, done: &Done) -> Result<Vec<(String, String)>> {
    let sweep =
        |unit| if let Some(Outcome::Sweep(sweep)) = done.get(&unit) { Some(sweep) } else { None };
    let sweeps: Vec<_> = plan.sweeps().filter_map(sweep).collect();
    let mean = |snr: usize, pick: &dyn Fn(&AtSnr) -> f64| {
        sweeps.iter().map(|sweep| pick(&sweep[snr])).sum::<f64>() / sweeps.len() as f64
    };
    let ensembles =
        SNRS.iter().map(|&snr| sweep_ensemble(plan.k, snr)).collect::<Result<Vec<_>>>()?;
    let mut files = Vec::new();
    for (what, name) in ["MSE", "SER"].into_iter().enumerate() {
        let is_mse = what == 0;
        let shown = |value: f64| if is_mse { 10.0 * value.log10() } else { value };
        let by_snr = |value: &dyn Fn(usize) -> f64| {
            (0..SNRS.len()).map(|i| (SNRS[i], shown(value(i)))).collect::<Vec<_>>().into_iter()
        };
        let reference = |name, colour, value: &dyn Fn(&Ensemble) -> f64| {
            series(name, colour, true, by_snr(&|i| value(&ensembles[i])))
        };
        let last = |a: usize| {
            series(
                ALGORITHMS[a].name(),
                a,
                false,
                by_snr(&|i| mean(i, &|at| at.runs[a][ITERATIONS - 1][what])),
            )
        };
        let mut against_snr = vec![last(0), last(1)];
        against_snr.push(reference("state evolution", 2, &|e| {
            if is_mse { e.predict().mse } else { e.predict().ser }
        }));
        if is_mse {
            against_snr.push(reference("GA-MMSE closed form", 5, &Ensemble::ga_mmse));
            against_snr.push(series(
                "GA-MMSE on the draws",
                4,
                true,
                by_snr(&|i| mean(i, &|at| at.genie)),
            ));
            against_snr.push(reference("general MMSE", 3, &Ensemble::lmmse));
        }
        let trace = |(colour, snr): (usize, usize), a: usize| {
            let points = (0..ITERATIONS)
                .map(|t| ((t + 1) as f64, shown(mean(snr, &|at| at.runs[a][t][what]))));
            series(format!("{} at {} dB", ALGORITHMS[a], SNRS[snr]), colour, a == 0, points)
        };
        let traces =
            TRACED.into_iter().enumerate().flat_map(|snr| [trace(snr, 0), trace(snr, 1)]).collect();
        for (file, x, series) in
            [("snr", "SNR (dB)", against_snr), ("iteration", "iteration", traces)]
        {
            let title = format!(
                "{name}, K = {}, M = {}, λ = 0.4, {} draws",
                plan.k, ensembles[0].m, plan.draws
            );
            let figure = Figure {
                title,
                x,
                y: if is_mse { "MSE (dB)" } else { "SER" },
                logarithmic: !is_mse,
                series,
            };
            let stem = format!("{}-vs-{file}", name.to_lowercase());
            files.extend([
                (format!("{stem}.csv"), table(&figure)),
                (format!("{stem}.svg"), figure.to_svg()?),
            ]);
        }
    }
    files.extend(transition(plan, done)?);
    Ok(files)
}

/// Every name is ours and holds no comma, so none needs quoting.
fn table(figure: &Figure) -> String {
    let names: String = figure.series.iter().map(|series| format!(",{}", series.name)).collect();
    let row = |(i, (x, _)): (usize, &(f64, f64))| {
        let values: String =
            figure.series.iter().map(|series| format!(",{:.5}", series.points[i].1)).collect();
        format!("{x}{values}\n")
    };
    format!(
        "{}{names}\n{}",
        figure.x,
        figure.series[0].points.iter().enumerate().map(row).collect::<String>()
    )
}

fn transition(plan: &Plan, done: &Done) -> Result<[(String, String); 2]> {
    let share = |at, a: usize| {
        let recovered = plan
            .draws_at(at)
            .filter(|unit| matches!(done.get(unit), Some(Outcome::Point(each)) if each[a]));
        recovered.count() as f64 / f64::from(plan.transition_draws)
    };
    let cell = |at: [u32; 2], a| (ratio(plan.grid, at[0]), ratio(plan.grid, at[1]), share(at, a));
    let grids = [0, 1].map(|a| Grid {
        title: format!(
            "{}, K = {}, {} draws",
            ALGORITHMS[a], plan.transition_k, plan.transition_draws
        ),
        spacing: 0.9 / f64::from(plan.grid - 1),
        cells: plan.places().map(|at| cell(at, a)).collect(),
    });
    let curve = |name, colour, dashed, of: fn(f64) -> f64| {
        series(
            name,
            colour,
            dashed,
            (0..plan.grid).map(|i| ratio(plan.grid, i)).map(|x| (x, of(x))),
        )
    };
    let curves = [
        curve("ℓ1 (LASSO)", 1, false, l1_transition),
        curve("message passing, K → ∞", 5, true, message_passing_transition),
    ];
    let row = |at: [u32; 2]| {
        let (bgmp, auto) = (cell(at, 0), cell(at, 1));
        let [l1, limit] = [0, 1].map(|i| curves[i].points[at[0] as usize].1);
        format!("{:.4},{:.4},{},{},{l1:.4},{limit:.4}\n", bgmp.0, bgmp.1, bgmp.2, auto.2)
    };
    let rows: String = plan.places().map(row).collect();
    let table = format!("M/K,lambda K/M,bgmp,auto,l1 limit,message passing limit\n{rows}");
    Ok([
        ("phase-transition.csv".into(), table),
        ("phase-transition.svg".into(), phase_diagram(&grids, &curves)?),
    ])
}
