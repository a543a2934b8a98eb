//! MATLAB's `.mat` files: level 4 (`-v4`) and level 5 (`-v6` and `-v7`). `-v7.3` is HDF5.

mod level4;
mod level5;

pub(super) use level4::{is_level4, read as read_level4};
pub(super) use level5::{is_level5, read as read_level5};
