//! How large the readings around each one are, on the grid of an operator's outputs.

use super::sampling::Sampling;
use crate::value::quantile;

/// The neighbours to take on each side, and how far to look for them.
const NEIGHBOURS: usize = 3;
const REACH: usize = 32;

impl Sampling {
    /// For each row whose square is above `least`, the median of its neighbours' `squares` along the axis where that is largest,
    /// since an edge or a spectrum's ridge runs along one. Infinite for the others, and
    /// where it has too few. A NaN is
    /// no reading.
    pub fn surroundings(&self, squares: &[f64], least: f64) -> Vec<f64> {
        let shape = self.shapes.output;
        let of_coil = |squares: &[f64]| {
            let mut grid = vec![f64::NAN; shape.len()];
            squares.iter().enumerate().for_each(|(m, &square)| grid[self.output(m)] = square);
            let along = |point: [usize; 3], axis: usize| {
                let side = shape.sides[axis];
                let nearest = |step: usize| {
                    let at = move |distance: usize| {
                        let mut other = point;
                        other[axis] = (point[axis] + distance * step) % side;
                        shape.index(other)
                    };
                    let values = (1..=REACH.min((side - 1) / 2)).map(at).map(|i| grid[i]);
                    values.filter(|square| !square.is_nan()).take(NEIGHBOURS)
                };
                let found: Vec<_> = nearest(1).chain(nearest(side - 1)).collect();
                (found.len() > NEIGHBOURS).then(|| quantile(found, 0.5)).flatten()
            };
            let around = |m: usize| {
                let point = shape.point(self.output(m));
                shape.long_axes().filter_map(|axis| along(point, axis)).reduce(f64::max)
            };
            Vec::from_iter((0..squares.len()).map(|m| {
                (squares[m] > least).then(|| around(m)).flatten().unwrap_or(f64::INFINITY)
            }))
        };
        squares.chunks(squares.len() / self.shapes.coils).flat_map(of_coil).collect()
    }
}
