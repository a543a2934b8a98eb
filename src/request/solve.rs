//! Runs a task on its matrix, and again in f64 if f32 turns out to have cost accuracy.

use super::arrays::ArrayField;
use super::growth::{Growth, Metered};
use super::sequel::Sequel;
use super::task::{SINGLE_NOISE, Task, row};
use super::{Answer, BatchAnswer, Outcome, Reply, Report};
use crate::failure::{Code, Failure, Result};
use crate::solver::{Input, recover_each};
use crate::{Matrix, NoiseModel, Observer, Options, Precision, Switch, Value, Warning};
use num_complex::Complex64;
use std::borrow::Borrow;

impl Task {
    /// `in_double` makes the matrix of `recipe_in(Precision::F64)`, should it be needed.
    pub fn solve<M: Borrow<Matrix>>(
        &self,
        matrix: M,
        in_double: impl FnOnce() -> Result<M>,
        growth: Growth<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        let mut metered = Metered::new(observer, growth, self.expected_iterations());
        let reply = self.answer(matrix, in_double, &mut metered);
        reply.map_err(|failure| metered.failure.unwrap_or(failure))
    }

    fn answer<M: Borrow<Matrix>>(
        &self,
        matrix: M,
        in_double: impl FnOnce() -> Result<M>,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        let options = self.options()?;
        let all = Vec::from_iter(0..self.vectors());
        let mut answers = self.run(matrix.borrow(), &all, &options, observer)?;
        let single = matrix.borrow().layout.precision == Precision::F32;
        drop(matrix);

        let at_floor = |&i: &usize| {
            answers[i].as_ref().is_ok_and(|Answer { rest: answer, .. }| {
                let cut_short = answer.stop_reason != crate::StopReason::Tolerance;
                let is_centred = answer.model.intercept || answer.model.noise == NoiseModel::Robust;
                !cut_short && answer.parameters.sigma2 < SINGLE_NOISE * self.power(i, is_centred)
            })
        };
        let mut again: Vec<_> = all.iter().copied().filter(at_floor).collect();
        if single && self.settings.named_precision().is_none() && !again.is_empty() {
            if options.joint_support {
                again = all;
            }
            match in_double() {
                Ok(matrix) => self.refine(matrix.borrow(), &again, &mut answers, observer)?,
                // The answer stands, and says in `precision` how it was reached.
                Err(failure) if failure.code == Code::TooLarge => {}
                Err(failure) => return Err(failure),
            }
        }

        let notes = self.notes.iter().cloned().map(Warning::input_note);
        answers.iter_mut().flatten().for_each(|answer| answer.rest.warnings.extend(notes.clone()));
        if !self.batch {
            return answers.remove(0).map(|answer| Reply::One(Box::new(answer)));
        }
        let outcome = |answer| match answer {
            Ok(answer) => Outcome::Recovered(Box::new(answer)),
            Err(error) => Outcome::Failed { error },
        };
        Ok(Reply::Batch(BatchAnswer { results: answers.into_iter().map(outcome).collect() }))
    }

    /// Solves `vectors` afresh, as the continuation of their answers so far.
    fn refine(
        &self,
        matrix: &Matrix,
        vectors: &[usize],
        answers: &mut [Result<Answer>],
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let mut options = self.options()?;
        let used = vectors
            .iter()
            .flat_map(|&i| &answers[i])
            .map(|answer| answer.rest.iterations)
            .max()
            .unwrap_or(0);
        options.max_iterations = options.max_iterations.map(|limit| limit.saturating_sub(used));
        if options.max_iterations.is_some_and(|left| left < used) {
            return Ok(());
        }
        let mut sequel = Sequel { vectors, answers, observer };
        for (place, &i) in vectors.iter().enumerate() {
            if let Ok(Answer { rest: Report { algorithm, .. }, .. }) = sequel.answers[i] {
                let switch = Switch {
                    after_iteration: 0,
                    from: algorithm,
                    to: algorithm,
                    reason: "needs_f64",
                };
                sequel.switch(place, &switch);
            }
        }
        let refined = self.run(matrix, vectors, &options, &mut sequel)?;
        for (&i, refined) in vectors.iter().zip(refined) {
            let Ok(first) = &mut answers[i] else { continue };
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

    fn run(
        &self,
        matrix: &Matrix,
        vectors: &[usize],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Result<Answer>>> {
        if self.is_complex() {
            self.run_as::<Complex64>(matrix, vectors, options, observer)
        } else {
            self.run_as::<f64>(matrix, vectors, options, observer)
        }
    }

    fn run_as<V: Value>(
        &self,
        matrix: &Matrix,
        vectors: &[usize],
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Result<Answer>>> {
        let truths = self.arrays.get(ArrayField::X_TRUE);
        let input = |place: usize| Input {
            y: self.readings(vectors[place]),
            truth: truths.map(|truths| row(truths, vectors[place])),
        };
        let precision = if matrix.layout.precision == Precision::F32 { "f32" } else { "f64" };
        let shape = || self.settings.sides().map(Vec::from);
        let answer = |recovery| Answer::new(recovery, self.names.clone(), shape(), precision);
        let results = recover_each::<V>(matrix, vectors.len(), &input, options, observer)?;
        Ok(results.into_iter().map(|result| result.map(answer).map_err(Failure::from)).collect())
    }
}
