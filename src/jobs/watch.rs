//! Watches a solve: passes on its events, holds it to its time limit, and counts it.

use super::{Event, Node, Ticket};
use crate::failure::{Code, Failure, Result};
use crate::memory::Allowance;
use crate::request::{BACKLOG_BYTES, ResultFields};
use crate::{Iteration, Observer, Switch};
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use tokio::sync::mpsc::Sender;

/// Who hears of a solve's iterations and switches.
#[derive(Default)]
pub struct Listener {
    pub events: Option<Sender<Event>>,
    /// Whether the events say which vector they are about.
    pub is_batch: bool,
    /// A job's own. It stores no events of a history that it does not keep.
    pub fields: Option<ResultFields>,
}

/// Passes events on without waiting. It stops the solve if those that are unread outgrow the memory.
struct Watch {
    listener: Listener,
    under_way: Arc<OnceLock<Instant>>,
    backlog: Allowance,
    failure: Option<Failure>,
    iterations: metrics::Counter,
}

impl Watch {
    /// `field` is where a result has the event.
    fn send(&mut self, field: &str, event: Event) {
        let is_kept = self.listener.fields.is_none_or(|fields| fields.has(field));
        let Some(events) = self.listener.events.as_ref().filter(|_| is_kept) else { return };
        let _ = events.try_send(event);
        let unread = events.max_capacity() - events.capacity();
        if let Err(failure) = self.backlog.cover((unread * size_of::<Event>()) as f64) {
            self.failure.get_or_insert(failure.within(format!("with {unread} events unread")));
        }
    }
}

impl Observer for Watch {
    fn iteration(&mut self, vector: usize, iteration: &Iteration) {
        self.iterations.increment(1);
        self.under_way.get_or_init(Instant::now);
        self.send(
            "history",
            Event::Iteration(self.listener.is_batch.then_some(vector), *iteration),
        );
    }

    fn switch(&mut self, vector: usize, switch: &Switch) {
        self.send(
            "switches",
            Event::Switch(self.listener.is_batch.then_some(vector), switch.clone()),
        );
    }

    fn cancelled(&self) -> bool {
        self.failure.is_some()
    }
}

impl Node {
    /// Runs any solver under the time limit, and counts it. Dropping the future cancels it.
    pub async fn watched<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        work: impl FnOnce(&mut dyn Observer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        Ok(self.watch(ticket, size, Listener::default(), work).await?.0)
    }

    /// As [`Self::watched`]. It also returns when the first iteration ended.
    pub(super) async fn watch<T: Send + 'static>(
        &self,
        ticket: &Ticket,
        size: f64,
        listener: Listener,
        work: impl FnOnce(&mut dyn Observer) -> Result<T> + Send + 'static,
    ) -> Result<(T, Option<Instant>)> {
        let backlog = Allowance::new(&ticket.lease, BACKLOG_BYTES);
        let iterations = metrics::counter!("bgmp_iterations_total");
        let under_way = Arc::new(OnceLock::new());
        let mut watch =
            Watch { listener, under_way: under_way.clone(), backlog, failure: None, iterations };
        let run = move |_: &_| work(&mut watch).map_err(|failure| watch.failure.unwrap_or(failure));
        let overdue = |limit| {
            format!("the solve passed the --time-limit of {limit:?}; lower `max_iterations`")
        };
        let started = Instant::now();
        let count = move |failure: Option<Code>| {
            let outcome = failure.map_or_else(|| "succeeded".into(), Code::name);
            metrics::counter!("bgmp_solves_total", "outcome" => outcome).increment(1);
            metrics::histogram!("bgmp_solve_seconds").record(started.elapsed());
        };
        let outcome = self.compute_in_time(ticket, size, overdue, count, run).await?;
        Ok((outcome, under_way.get().copied()))
    }
}
