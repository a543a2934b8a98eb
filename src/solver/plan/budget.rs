//! The arithmetic and the memory that one method or one check may take.

use crate::matrix::Layout;
use crate::solver::options::Options;

/// Any problem may take this many multiply-adds for one method, which is a minute or a few. A
/// larger one may take this many products with H.
const LEAST: f64 = 6e11;
const PRODUCTS: f64 = 4000.0;
/// A check of an answer that nothing puts in doubt takes about 50 ms, or as many products as
/// message passing itself.
const LEAST_ROUTINE: f64 = 2e8;
const ROUTINE_PRODUCTS: f64 = 64.0;

/// What stood in a method's way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit {
    Arithmetic,
    Memory,
    Iterations,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    /// Multiply-adds for a method, or for a check of an answer that is in doubt.
    pub arithmetic: f64,
    /// Those for a check of any other answer.
    pub routine: f64,
    bytes: f64,
}

impl Budget {
    pub fn of(layout: &Layout, options: &Options) -> Self {
        Self {
            arithmetic: LEAST.max(PRODUCTS * layout.product_cost()),
            routine: LEAST_ROUTINE.max(ROUTINE_PRODUCTS * layout.product_cost()),
            bytes: options.memory_limit.map_or(f64::INFINITY, |limit| limit as f64),
        }
    }

    /// Arithmetic is named first, since more memory would not help against it.
    pub fn rules_out(&self, cost: f64, bytes: f64) -> Option<Limit> {
        if cost > self.arithmetic {
            Some(Limit::Arithmetic)
        } else {
            (bytes > self.bytes).then_some(Limit::Memory)
        }
    }
}
