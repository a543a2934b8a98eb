//! An operator's matrix, entry by entry from its definition.

use crate::{ConvolutionMode, HadamardOrder, OperatorKind, OperatorSpec};
use nalgebra::DMatrix;
use num_complex::Complex64;
use std::f64::consts::TAU;

pub(super) fn matrix(spec: &OperatorSpec) -> DMatrix<Complex64> {
    let len: usize = spec.shape.iter().product();
    let mut output = spec.shape.clone();
    if spec.mode == ConvolutionMode::Full {
        output.iter_mut().zip(&spec.kernel_shape).for_each(|(side, taps)| *side += taps - 1);
    }
    let rows = spec.rows.clone().unwrap_or_else(|| (0..output.iter().product()).collect());
    let coils = spec.coils.clone().unwrap_or(vec![Complex64::ONE; len]);
    DMatrix::from_fn(coils.len() / len * rows.len(), len, |m, k| {
        let moved = spec.permutation.as_ref().and_then(|order| order.iter().position(|&j| j == k));
        let (to, from) =
            (point(rows[m % rows.len()], &output), point(moved.unwrap_or(k), &spec.shape));
        entry(spec, &to, &from) * coils[m / rows.len() * len + k]
    })
}

fn point(index: usize, sides: &[usize]) -> Vec<i64> {
    let along = |axis: usize| index / sides[axis + 1..].iter().product::<usize>() % sides[axis];
    (0..sides.len()).map(|axis| along(axis) as i64).collect()
}

fn entry(spec: &OperatorSpec, to: &[i64], from: &[i64]) -> Complex64 {
    let axes = (0..to.len()).map(|axis| (to[axis], from[axis], spec.shape[axis] as i64));
    match spec.kind {
        OperatorKind::Identity => f64::from(to == from).into(),
        OperatorKind::Fourier => {
            let factor = |(to, from, side): (i64, i64, i64)| {
                let origin = if spec.centered { side / 2 } else { 0 };
                let turns = ((to - origin) * (from - origin)) as f64 / side as f64;
                Complex64::cis(-TAU * turns) / (side as f64).sqrt()
            };
            axes.map(factor).product()
        }
        OperatorKind::Hadamard => {
            axes.map(|(to, from, side)| walsh(spec.order, to, from, side)).product::<f64>().into()
        }
        OperatorKind::Convolution => {
            let mut index = 0;
            for ((to, from, side), &taps) in axes.zip(&spec.kernel_shape) {
                let taps = taps as i64;
                let lag = match spec.mode {
                    ConvolutionMode::Same => to - from + (taps - 1) / 2,
                    ConvolutionMode::Circular => (to - from).rem_euclid(side),
                    ConvolutionMode::Full | ConvolutionMode::Causal => to - from,
                };
                if !(0..taps).contains(&lag) {
                    return Complex64::ZERO;
                }
                index = index * taps + lag;
            }
            spec.kernel[index as usize]
        }
    }
}

fn walsh(order: HadamardOrder, row: i64, col: i64, side: i64) -> f64 {
    let natural = |row: i64, col: i64| (-1f64).powi((row & col).count_ones() as i32);
    let changes = |own: i64| (1..side).filter(|&k| natural(own, k) != natural(own, k - 1)).count();
    match order {
        HadamardOrder::Natural => natural(row, col),
        HadamardOrder::Sequency => {
            natural((0..side).find(|&own| changes(own) as i64 == row).unwrap(), col)
        }
    }
}
