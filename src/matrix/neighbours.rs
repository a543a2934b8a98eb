//! Which rows lie side by side: on an operator's grid of outputs, and otherwise in their order.

use super::Matrix;

impl Matrix {
    /// For each axis, the pairs of rows that are next to each other along it.
    pub(crate) fn neighbouring_rows(&self) -> Vec<Vec<[u32; 2]>> {
        let rows = self.rows() as u32;
        let Some(sampling) = &self.sampling else {
            return vec![(1..rows).map(|m| [m - 1, m]).collect()];
        };
        let shape = sampling.shapes.output;
        let per_coil = rows / sampling.shapes.coils as u32;
        let mut row_at = vec![u32::MAX; shape.len()];
        (0..per_coil).for_each(|m| row_at[sampling.output(m as usize)] = m);
        let along = |axis: usize| {
            let pair = |m: u32| {
                let output = sampling.output(m as usize);
                let has_next = shape.point(output)[axis] + 1 < shape.sides[axis];
                let next = has_next.then(|| row_at[output + shape.stride(axis)])?;
                (next != u32::MAX).then_some([m, next])
            };
            let pairs: Vec<_> = (0..per_coil).filter_map(pair).collect();
            let firsts = (0..rows).step_by(per_coil as usize);
            firsts.flat_map(|first| pairs.iter().map(move |pair| pair.map(|m| first + m))).collect()
        };
        shape.long_axes().map(along).collect()
    }

    /// For each row, a label that it shares with the rows that would be missing with it: those of
    /// the other coils, and under a mask of lines those of its line.
    pub(crate) fn row_groups(&self) -> Vec<usize> {
        let Some(sampling) = &self.sampling else { return (0..self.rows()).collect() };
        let shape = sampling.shapes.output;
        let outputs: Vec<_> = (0..self.rows()).map(|m| sampling.output(m)).collect();
        let measured = self.rows() / sampling.shapes.coils;
        let lines_along = |axis: usize| {
            let line = |&output: &usize| output - shape.point(output)[axis] * shape.stride(axis);
            let mut lines: Vec<_> = outputs[..measured].iter().map(line).collect();
            lines.sort_unstable();
            lines.dedup();
            (lines.len() * shape.sides[axis] == measured)
                .then(|| outputs.iter().map(line).collect())
        };
        let by_lines = (measured < shape.len()).then(|| shape.long_axes().find_map(lines_along));
        by_lines.flatten().unwrap_or(outputs)
    }
}
