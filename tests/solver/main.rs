//! The numeric library, against references that share no code with it.

#[path = "../support/draw.rs"]
mod draw;
mod families;
mod lasso;
mod literal;

mod accuracy;
mod analysis;
mod batch;
mod complex;
mod edge_cases;
mod golden;
mod properties;
mod stopping;
