//! Runs a task on its matrix, and again in f64 if f32 turns out to have cost accuracy.

use super::answer::{Answer, Report};
use super::arrays::ArrayField;
use super::growth::{Growth, Meter};
use super::relay::Relay;
use super::reply::{Outcome, Reply, Warnings};
use super::sequel::Sequel;
use super::task::{SINGLE_NOISE, Task, real_row, row};
use crate::failure::{Code, Failure, Result};
use crate::memory::lock;
use crate::solver::{Batch, Input, recover_each};
use crate::{Matrix, NoiseModel, Observer, Options, Precision, StopReason, Switch, Value, Warning};
use num_complex::Complex64;
use std::borrow::Borrow;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

impl Task {
    /// `in_double` makes the matrix of `recipe_in(Precision::F64)`, should it be needed.
    pub fn solve<M: Borrow<Matrix>>(
        &self,
        matrix: M,
        in_double: impl FnOnce() -> Result<M>,
        growth: Growth<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        let (wanted, group) = (self.wanted()?, self.group_size()?);
        let rows =
            wanted.start / group * group..wanted.end.next_multiple_of(group).min(self.vectors());
        let (offset, limit) = (self.offset(), self.settings.time_limit);
        let meter = Meter::new(growth, self.expected_growth());
        let mut relay = Relay {
            observer,
            meter: &meter,
            deadline: limit.map(|limit| Instant::now() + limit.0),
            first: offset + rows.start,
            wanted: offset + wanted.start..offset + wanted.end,
        };
        let solving =
            Solving { task: self, rows, wanted, group, meter: &meter, warnings: Mutex::default() };
        let reply = solving.reply(matrix, in_double, &mut relay);
        if let Some(failure) = meter.failure.get() {
            return Err(failure.clone());
        }
        reply.map_err(|failure| match limit {
            Some(limit) if failure.code == Code::Cancelled && relay.is_overdue() => limit.passed(),
            _ => failure,
        })
    }

    /// Whether the noise that was found in this row of `ys` is so low that f32 may have added to it.
    fn is_at_floor(&self, row: usize, Answer { rest: answer, .. }: &Answer) -> bool {
        let is_centred = answer.model.intercept
            || answer.covariate_coefficients.is_some()
            || answer.model.noise == NoiseModel::Robust;
        answer.stop_reason == StopReason::Tolerance
            && answer.parameters.sigma2 < SINGLE_NOISE * self.power(row, is_centred)
    }
}

/// One call of the solver, on some rows of `ys`.
struct Run<'a, T> {
    task: &'a Task,
    matrix: &'a Matrix,
    rows: &'a [usize],
    /// See [`Batch::planned_for`].
    planned_for: usize,
    options: &'a Options,
    /// What is kept of a row's answer.
    keep: &'a (dyn Fn(usize, Result<Answer>) -> T + Sync),
}

impl<T: Send> Run<'_, T> {
    fn solve(self, observer: &mut dyn Observer) -> Result<Vec<T>> {
        if self.task.is_complex() {
            self.solve_as::<Complex64>(observer)
        } else {
            self.solve_as::<f64>(observer)
        }
    }

    fn solve_as<V: Value>(self, observer: &mut dyn Observer) -> Result<Vec<T>> {
        let Self { task, matrix, rows, planned_for, options, keep } = self;
        let truths = task.arrays.get(ArrayField::X_TRUE);
        let priors = task.arrays.get(ArrayField::SUPPORT_PRIORS);
        let input = &|place: usize| Input {
            y: task.readings(rows[place]),
            truth: truths.map(|truths| row(truths, rows[place])),
            support_prior: priors.map(|priors| Some(real_row(priors, rows[place]))),
        };
        let precision = if matrix.layout.precision == Precision::F32 { "f32" } else { "f64" };
        let shape = || task.settings.sides().map(Vec::from);
        let names = || [task.names.clone(), task.covariate_names.clone()];
        let answer = |recovery| Answer::new::<V>(recovery, names(), shape(), precision);
        let keep = &|place: usize, result: Result<_, crate::Error>| {
            keep(rows[place], result.map(answer).map_err(Failure::from))
        };
        let batch = Batch { vectors: rows.len(), planned_for, input, keep };
        Ok(recover_each(matrix, batch, options, observer)?)
    }
}

/// One solve of a task.
struct Solving<'a> {
    task: &'a Task,
    /// Of `ys`: the whole groups that hold the `wanted` ones.
    rows: Range<usize>,
    wanted: Range<usize>,
    group: usize,
    meter: &'a Meter,
    warnings: Mutex<Warnings>,
}

/// An outcome, and whether it waits for the second run and so is not yet finished.
type Interim = (Outcome, bool);

impl Solving<'_> {
    fn reply<M: Borrow<Matrix>>(
        self,
        matrix: M,
        in_double: impl FnOnce() -> Result<M>,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        let task = self.task;
        let options = task.options()?;
        let may_refine = matrix.borrow().layout.precision == Precision::F32
            && task.settings.named_precision().is_none();
        let keep = |row, answer: Result<Answer>| match answer {
            Ok(answer)
                if may_refine && (options.joint_support || task.is_at_floor(row, &answer)) =>
            {
                if task.settings.fields.is_some() {
                    self.meter.add_result(answer.bytes(), answer.rest.history.len());
                }
                (Outcome::Recovered(answer.into()), true)
            }
            Ok(answer) => (self.finish(row, answer), false),
            Err(failure) => (Outcome::Failed(failure.into()), false),
        };
        let (rows, planned_for) = (&Vec::from_iter(self.rows.clone()), task.batch_size());
        let run = Run {
            task,
            matrix: matrix.borrow(),
            rows,
            planned_for,
            options: &options,
            keep: &keep,
        };
        let mut interim = run.solve(observer)?;
        drop(matrix);

        let is_at_floor = |(row, one): (usize, &Interim)| match one {
            (Outcome::Recovered(answer), true) => task.is_at_floor(row, answer),
            _ => false,
        };
        if self.rows.clone().zip(&interim).any(is_at_floor) {
            match in_double() {
                // Group by group, so that a part of a batch gets the same bits as the whole.
                Ok(matrix) => {
                    (0..).step_by(self.group).zip(interim.chunks_mut(self.group)).try_for_each(
                        |(first, group)| self.refine(matrix.borrow(), first, group, observer),
                    )?
                }
                // The answer stands, and says in `precision` how it was reached.
                Err(failure) if failure.code == Code::TooLarge => {}
                Err(failure) => return Err(failure),
            }
        }

        let finished = |(row, one)| match one {
            (Outcome::Recovered(answer), true) => self.finish(row, *answer),
            (outcome, _) => outcome,
        };
        let wanted = self.rows.clone().zip(interim).filter(|(row, _)| self.wanted.contains(row));
        let outcomes: Vec<_> = wanted.map(finished).collect();
        if let (false, [Outcome::Failed(failure)]) = (task.batch, &outcomes[..]) {
            return Err((**failure).clone());
        }
        let warnings = std::mem::take(&mut *lock(&self.warnings));
        Ok(Reply {
            outcomes,
            is_batch: task.batch,
            first: task.offset() + self.wanted.start,
            fields: task.settings.fields,
            warnings,
        })
    }

    /// Adds the notes on the input, counts the warnings, and drops the fields that were not asked for.
    fn finish(&self, row: usize, mut answer: Answer) -> Outcome {
        let warnings = &mut answer.rest.warnings;
        warnings.extend(self.task.notes.iter().cloned().map(Warning::input_note));
        for warning in warnings.iter().filter(|_| self.wanted.contains(&row)) {
            lock(&self.warnings).add(self.task.offset() + row, warning);
        }
        let Some(fields) = self.task.settings.fields else {
            return Outcome::Recovered(answer.into());
        };
        let dropped = if fields.has("history") { 0 } else { answer.rest.history.len() };
        let outcome = match answer.into_lean(fields) {
            Ok(json) => Outcome::Lean(json.into()),
            Err(error) => Outcome::Failed(Code::Internal.because(error.to_string()).into()),
        };
        self.meter.add_result(outcome.bytes(), dropped);
        outcome
    }

    /// Solves afresh those of a `group` that wait for it, as the continuation of their answers so far.
    /// The group starts at the place `first` among the rows that are solved.
    fn refine(
        &self,
        matrix: &Matrix,
        first: usize,
        group: &mut [Interim],
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let mut answers = Vec::new();
        for (place, one) in (first..).zip(group) {
            if let (Outcome::Recovered(answer), true) = one {
                answers.push((place, &mut **answer));
            }
        }
        let Some(used) = answers.iter().map(|(_, answer)| answer.rest.iterations).max() else {
            return Ok(());
        };
        let mut options = self.task.options()?;
        options.max_iterations = options.max_iterations.map(|limit| limit.saturating_sub(used));
        if options.max_iterations.is_some_and(|left| left < used) {
            return Ok(());
        }
        let rows = Vec::from_iter(answers.iter().map(|(place, _)| self.rows.start + place));
        let mut sequel = Sequel { answers: &mut answers, observer };
        for place in 0..rows.len() {
            let algorithm = sequel.answers[place].1.rest.algorithm;
            let switch =
                Switch { after_iteration: 0, from: algorithm, to: algorithm, reason: "needs_f64" };
            sequel.switch(place, &switch);
        }
        let (task, planned_for) = (self.task, rows.len());
        let run = Run {
            task,
            matrix,
            rows: &rows,
            planned_for,
            options: &options,
            keep: &|_, answer| answer,
        };
        let refined = run.solve(&mut sequel)?;
        for ((_, first), refined) in answers.into_iter().zip(refined) {
            first.rest.iterations = first.rest.history.len();
            if let Some(refined) = refined.ok().filter(|refined| refined.rest.converged) {
                let history = std::mem::take(&mut first.rest.history);
                let switches = std::mem::take(&mut first.rest.switches);
                let rest = Report { iterations: history.len(), history, switches, ..refined.rest };
                *first = Answer { rest, ..refined };
            }
        }
        Ok(())
    }
}
