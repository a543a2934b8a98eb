//! Lengths of time, as flags and requests give them.

use crate::failure::{Code, Failure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::time::Duration;

/// Seconds, or a number with `ms`, `s`, `m`, `h` or `d`.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0), ("", 1.0)];
    let seconds = |(unit, size): (&str, f64)| {
        Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * size)
    };
    let seconds =
        units.into_iter().find_map(seconds).filter(|seconds| (0.0..4e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("write a time such as 500ms, 30s, 5m, 2h or 7d")
}

/// How long a request may be solved for. It is more than 0.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "f64")]
pub struct TimeLimit(pub Duration);

impl TimeLimit {
    /// The error of a solve that has run for longer.
    pub fn passed(self) -> Failure {
        Code::TimeLimit.because(format!(
            "the solve passed its `time_limit` of {:?}; raise that, or lower `max_iterations`",
            self.0
        ))
    }
}

impl std::str::FromStr for TimeLimit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let limit = parse_duration(text).ok().filter(|limit| !limit.is_zero());
        limit.map(Self).ok_or("expected seconds above 0, or a time such as 500ms, 30s, 5m or 2h")
    }
}

impl TryFrom<Value> for TimeLimit {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl From<TimeLimit> for f64 {
    fn from(limit: TimeLimit) -> Self {
        limit.0.as_secs_f64()
    }
}
