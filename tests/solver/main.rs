//! The numeric library, against references that share no code with it.

#[path = "../support/draw.rs"]
mod draw;
mod families;
#[path = "../support/faults.rs"]
mod faults;
#[path = "../support/lasso.rs"]
mod lasso;
mod literal;
#[path = "../support/sweep.rs"]
mod sweep;
#[path = "../support/working.rs"]
mod working;

mod accuracy;
mod active_set;
mod analysis;
mod batch;
mod calibration;
mod checks;
mod combinations;
mod complex;
mod credible;
mod dense;
mod driver;
mod edge_cases;
mod gibbs;
mod golden;
mod images;
mod layers;
mod models;
mod nonnegative;
mod operators;
mod priors;
mod properties;
mod regression;
mod shared_support;
mod stopping;
mod tones;
mod traps;
