//! Listing and deleting the jobs that meet a filter.

use super::prefix::Prefix;
use super::{App, Routes, page_size};
use crate::failure::{Code, Failure, Result, quoted};
use crate::jobs::{Filter, Job, Status};
use crate::request::{Labels, from_pairs, pairs_in, parse_duration};
use axum::Json;
use axum::extract::{RawQuery, State};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_jobs, delete_jobs))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    /// Only jobs of this status.
    #[param(inline)]
    status: Option<Status>,
    /// Only jobs with this label, as `NAME:VALUE`. With several, a job must have them all.
    label: Option<Vec<String>>,
    /// Only jobs that were submitted with this stored matrix.
    matrix_id: Option<String>,
    /// Only jobs that were submitted at or after this time, such as `2026-03-01T08:00:00Z`, a day in
    /// UTC, or `2h` for two hours ago.
    since: Option<String>,
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// Jobs on a page; 50 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// Where the page starts, as `next` gives it.
    after: Option<i64>,
}

/// `others` are the names that the route has taken out of its query.
fn filter_in(pairs: Vec<(String, String)>, others: &[&'static str]) -> Result<Filter> {
    let (labels, pairs): (Vec<_>, _) = pairs.into_iter().partition(|pair| pair.0 == "label");
    let labels = Labels::from_pairs("label", labels.iter().map(|pair| &*pair.1))?.pairs().collect();
    let Filters { status, matrix_id, since, .. } = from_pairs(pairs, others.into())?;
    Ok(Filter { status, labels, matrix_id, since: since.as_deref().map(milliseconds).transpose()? })
}

fn milliseconds(since: &str) -> Result<i64> {
    // An offset's plus sign, typed into a URL, arrives as a space.
    let with_plus = since.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
    let written = [Some(since.into()), with_plus, Some(format!("{since}T00:00Z"))];
    let time =
        written.into_iter().flatten().find_map(|text: String| text.parse::<Timestamp>().ok());
    // A bare number could as well be seconds since 1970.
    let age = parse_duration(since).ok().filter(|_| since.ends_with(char::is_alphabetic));
    let time = time.or_else(|| Timestamp::now().checked_sub(age?).ok());
    time.map(Timestamp::as_millisecond).ok_or_else(|| {
        let forms =
            "a time such as 2026-03-01T08:00:00Z, a day such as 2026-03-01, or an age such as 2h";
        Failure::field("since", format!("is {}; it must be {forms}", quoted(since)))
    })
}

#[derive(Serialize, ToSchema)]
struct JobList {
    jobs: Vec<Job>,
    /// The path of the next page, or null on the last.
    next: Option<String>,
}

/// List jobs, newest first
#[utoipa::path(get, path = "/jobs", tag = "jobs", params(Filters, Paging), responses((status = 200, description = "A page", body = JobList)))]
async fn list_jobs(
    State(app): State<App>,
    Prefix(prefix): Prefix,
    RawQuery(query): RawQuery,
) -> Result<Json<JobList>> {
    const PAGING: [&str; 2] = ["limit", "after"];
    let (paging, filters): (_, Vec<_>) =
        pairs_in(query.as_deref()).into_iter().partition(|pair| PAGING.contains(&&*pair.0));
    let Paging { limit, after } = from_pairs(paging, Vec::new())?;
    let (limit, filter) = (page_size(limit)?, filter_in(filters.clone(), &PAGING)?);
    let mut jobs = app.node.store.jobs(&filter, after.unwrap_or(i64::MAX), limit + 1).await?;
    let more = jobs.drain(jobs.len().min(limit as usize)..).count() > 0;
    let next = jobs.last().filter(|_| more).map(|last| {
        let paging = format!("after={}&limit={limit}", last.seq);
        let query =
            url::form_urlencoded::Serializer::for_suffix(paging, 0).extend_pairs(filters).finish();
        format!("{prefix}/jobs?{query}")
    });
    Ok(Json(JobList { jobs, next }))
}

#[derive(Serialize, ToSchema)]
struct Deleted {
    /// How many jobs.
    deleted: u64,
}

/// Delete the jobs that meet a filter, stopping those that run
///
/// It needs at least one filter.
#[utoipa::path(delete, path = "/jobs", tag = "jobs", params(Filters), responses((status = 200, description = "They are deleted", body = Deleted)))]
async fn delete_jobs(State(app): State<App>, RawQuery(query): RawQuery) -> Result<Json<Deleted>> {
    let filter = filter_in(pairs_in(query.as_deref()), &[])?;
    if filter.is_empty() {
        let detail = "say which jobs to delete, by `label`, `matrix_id`, `since` or `status`";
        return Err(Code::InvalidField.because(detail));
    }
    Ok(Json(Deleted { deleted: app.node.store.delete_jobs(&filter).await? }))
}
