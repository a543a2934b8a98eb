//! A node's storage and limits.

use crate::request::parse_duration;
use bytesize::ByteSize;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, clap::Args)]
pub struct Config {
    /// Where the queue and the matrices are kept, unless the two URLs below say otherwise.
    #[arg(long, env = "BGMP_DATA_DIR", default_value = "bgmp-data", value_name = "DIR")]
    pub data_dir: PathBuf,
    /// A postgres:// URL, to share the queue with other nodes.
    #[arg(
        long,
        env = "BGMP_DATABASE_URL",
        hide_env_values = true,
        requires = "blob_url",
        value_name = "URL"
    )]
    pub database_url: Option<String>,
    /// s3://BUCKET/PREFIX (with the usual AWS_* variables) or file:///PATH, for large data.
    #[arg(long, env = "BGMP_BLOB_URL", hide_env_values = true, value_name = "URL")]
    pub blob_url: Option<String>,
    /// Queued jobs that run at once; 0 only accepts them.
    #[arg(long, env = "BGMP_WORKERS", default_value_t = cores().max(2) as u16, value_name = "COUNT")]
    pub workers: u16,
    /// Memory for bodies, solves and caches together [default: 3/4 of the cgroup's or machine's].
    #[arg(long, env = "BGMP_MAX_MEMORY", value_name = "SIZE")]
    pub max_memory: Option<ByteSize>,
    /// The largest job to accept, where other nodes have more memory [default: --max-memory].
    #[arg(long, env = "BGMP_MAX_JOB_MEMORY", value_name = "SIZE")]
    pub max_job_memory: Option<ByteSize>,
    /// The part of the memory that may hold matrices between requests [default: half].
    #[arg(long, env = "BGMP_CACHE_SIZE", value_name = "SIZE")]
    pub cache_size: Option<ByteSize>,
    /// Requests that are read or solved at once.
    #[arg(long, env = "BGMP_MAX_CONCURRENT", default_value_t = (32 * cores() as u32).max(64), value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    pub max_concurrent: u32,
    /// Jobs that may wait.
    #[arg(long, env = "BGMP_MAX_QUEUE", default_value_t = 10_000, value_name = "COUNT")]
    pub max_queue: u32,
    /// The longest that one solve may run.
    #[arg(long, env = "BGMP_TIME_LIMIT", default_value = "1h", value_parser = parse_duration, value_name = "TIME")]
    pub time_limit: Duration,
    /// How long a finished job and its result are kept.
    #[arg(long, env = "BGMP_JOB_TTL", default_value = "7d", value_parser = parse_duration, value_name = "TIME")]
    pub job_ttl: Duration,
    /// How long a silent worker keeps its job.
    #[arg(long, env = "BGMP_LEASE", default_value = "15s", value_parser = parse_lease, value_name = "TIME")]
    pub lease: Duration,
    /// How often a job may lose its worker, or have its input refused by the storage, before it fails.
    #[arg(long, env = "BGMP_MAX_ATTEMPTS", default_value_t = 5, value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub max_attempts: u32,
    /// How long work may go on after SIGTERM.
    #[arg(long, env = "BGMP_GRACE", default_value = "5s", value_parser = parse_duration, value_name = "TIME")]
    pub grace: Duration,
}

/// The cores that the cgroup allows.
pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn parse_lease(text: &str) -> Result<Duration, &'static str> {
    Some(parse_duration(text)?).filter(|lease| lease.as_secs() >= 1).ok_or("a lease is 1s or more")
}
