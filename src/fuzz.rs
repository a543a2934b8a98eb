//! What the targets in `fuzz/` call. Any input may be refused, and none may panic.

use crate::failure::Result;
use crate::format::{self, Gaps, Texts, Want};
use crate::memory::Budget;
use crate::request::{Draft, Expect, Task};
use serde_json::Value;

/// Reads a file in every way, and looks at every value.
pub fn file(bytes: Vec<u8>) {
    let ways = [Gaps::Refuse, Gaps::AsNan].map(|gaps| [(Want::Vector, gaps), (Want::Matrix, gaps)]);
    for (want, gaps) in ways.into_iter().flatten() {
        let texts = if gaps == Gaps::AsNan { Texts::AsLevels } else { Texts::Skip };
        let variables = format::read_with(
            bytes.clone().into(),
            want,
            gaps,
            texts,
            &Budget::new(4 << 20).lease(),
        );
        variables
            .into_iter()
            .flatten()
            .flat_map(|variable| variable.array)
            .for_each(|array| drop(array.survey()));
    }
}

/// Checks a request, stores it as a job would be, and solves it for a few iterations.
pub fn request(body: Vec<u8>) {
    let budget = Budget::new(2 << 20);
    let solve = || -> Result<_> {
        let lease = budget.lease();
        let mut task = Draft::from_whole(body.into(), Vec::new(), &lease)?.check(
            Expect::Either,
            None,
            &lease,
        )?;
        task.settings.max_iterations = Some(9);
        task.fit(budget.total, 0, "")?;
        let record = task.record()?.chunks().collect::<Vec<_>>().concat();
        let task = Task::from_record(record.into(), &Budget::new(1 << 30).lease())
            .expect("a record reads back");
        let build = || task.recipe().build(&task.source, &lease);
        let mut json = Vec::new();
        let reply = task.solve(build()?, build, (&lease).into(), &mut ())?;
        reply.write_json(&mut json).expect("a reply is written");
        Ok(serde_json::from_slice(&json).expect("a reply is JSON"))
    };
    if let Ok(json) = solve() {
        assert!(!has_null(&json));
    }
}

/// serde_json writes a number that is not finite as null. Only a request's fields may be null.
fn has_null(json: &Value) -> bool {
    match json {
        Value::Array(values) => values.iter().any(has_null),
        Value::Object(members) => members.iter().any(|(name, value)| {
            !["suggestion", "model"].contains(&name.as_str()) && has_null(value)
        }),
        other => other.is_null(),
    }
}
