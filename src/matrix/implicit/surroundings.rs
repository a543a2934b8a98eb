//! How large the readings around each one are, on the grid of an operator's outputs.

use super::sampling::Sampling;
use crate::matrix::Shape;
use crate::value::quantile;

/// The neighbours to take on each side along an axis, and how far to look for them.
const NEIGHBOURS: usize = 3;
const REACH: usize = 32;
/// An edge's spectrum has nulls, on which half of a few neighbours may well lie.
const TYPICAL: f64 = 0.75;

/// One coil's squared readings, with NaN where there is none.
struct Grid {
    shape: Shape,
    squares: Vec<f64>,
}

impl Sampling {
    /// For each row whose square is above `least`, its neighbours' typical square. It is infinite
    /// for the other rows, and where there are too few neighbours. A NaN is no reading.
    pub fn surroundings(&self, squares: &[f64], least: f64) -> Vec<f64> {
        let shape = self.shapes.output;
        let of_coil = |squares: &[f64]| {
            let mut grid = Grid { shape, squares: vec![f64::NAN; shape.len()] };
            for (m, &square) in squares.iter().enumerate() {
                grid.squares[self.output(m)] = square;
            }
            let around = |m: usize| grid.around(shape.point(self.output(m)));
            Vec::from_iter((0..squares.len()).map(|m| {
                (squares[m] > least).then(|| around(m)).flatten().unwrap_or(f64::INFINITY)
            }))
        };
        squares.chunks(squares.len() / self.shapes.coils).flat_map(of_coil).collect()
    }
}

impl Grid {
    /// Along the axis where it is largest, since an edge's ridge runs along one.
    fn around(&self, point: [usize; 3]) -> Option<f64> {
        self.shape.long_axes().filter_map(|axis| self.along(point, axis)).reduce(f64::max)
    }

    fn along(&self, point: [usize; 3], axis: usize) -> Option<f64> {
        let side = self.shape.sides[axis];
        let nearest = |step: usize| {
            let at = move |distance: usize| {
                let mut other = point;
                other[axis] = (point[axis] + distance * step) % side;
                self.squares[self.shape.index(other)]
            };
            let values = (1..=REACH.min((side - 1) / 2)).map(at);
            values.filter(|square| !square.is_nan()).take(NEIGHBOURS)
        };
        let found: Vec<_> = nearest(1).chain(nearest(side - 1)).collect();
        (found.len() > NEIGHBOURS).then(|| quantile(found, TYPICAL)).flatten()
    }
}
