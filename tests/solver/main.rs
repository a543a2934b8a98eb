//! The numeric library, against references that share no code with it.

#[path = "../support/draw.rs"]
mod draw;
mod families;
#[path = "../support/lasso.rs"]
mod lasso;
mod literal;

mod accuracy;
mod analysis;
mod batch;
mod complex;
mod driver;
mod edge_cases;
mod golden;
mod layers;
mod nonnegative;
mod properties;
mod stopping;
