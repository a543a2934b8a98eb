//! The sides of a signal, a kernel or an output, which is flattened in C order.

use crate::error::Error;
use std::fmt;

/// One to three sides.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    /// With ones in front, where fewer were given.
    pub sides: [usize; 3],
    given: usize,
}

impl Shape {
    /// `field` is what an error names.
    pub fn new(field: &'static str, given: &[usize]) -> Result<Self, Error> {
        let refuse = |why: &str| Err(Error::invalid(field, format!("is {given:?}; {why}")));
        if !(1..=3).contains(&given.len()) {
            return refuse("it must have one to three sides");
        }
        if given.contains(&0) {
            return refuse("each side must be 1 or more");
        }
        if given.iter().map(|&side| side as f64).product::<f64>() > u32::MAX.into() {
            return refuse("it must hold fewer than 2³² values");
        }
        let mut sides = [1; 3];
        sides[3 - given.len()..].copy_from_slice(given);
        Ok(Self { sides, given: given.len() })
    }

    /// The shape of a signal that has an entry for each of H's `columns`.
    pub fn of_columns(given: &[usize], columns: usize) -> Result<Self, Error> {
        let shape = Self::new("shape", given)?;
        if shape.len() == columns {
            return Ok(shape);
        }
        Err(Error::invalid(
            "shape",
            format!("is {shape}, but H has {columns} columns, one a pixel"),
        ))
    }

    /// With each side changed by `side`, which is given its axis.
    pub fn with_sides(self, side: impl Fn(usize) -> usize) -> Self {
        Self { sides: [0, 1, 2].map(side), ..self }
    }

    pub fn given(&self) -> &[usize] {
        &self.sides[3 - self.given..]
    }

    pub fn len(&self) -> usize {
        self.sides.iter().product()
    }

    /// The axes whose side is above 1.
    pub fn long_axes(self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (0..3).filter(move |&axis| self.sides[axis] > 1)
    }

    /// The step in the flat index to the next entry along `axis`.
    pub fn stride(&self, axis: usize) -> usize {
        self.sides[axis + 1..].iter().product()
    }

    #[inline]
    pub fn point(&self, index: usize) -> [usize; 3] {
        let [_, height, width] = self.sides;
        [index / width / height, index / width % height, index % width]
    }

    #[inline]
    pub fn index(&self, [layer, row, column]: [usize; 3]) -> usize {
        (layer * self.sides[1] + row) * self.sides[2] + column
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&written(self.given()))
    }
}

/// Such as `8×256×256`.
pub(crate) fn written(sides: &[usize]) -> String {
    sides.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}

/// The sides above 1, by which two shapes are the same.
#[cfg(feature = "embed")]
pub(crate) fn long(sides: &[usize]) -> Vec<usize> {
    sides.iter().copied().filter(|&side| side != 1).collect()
}
