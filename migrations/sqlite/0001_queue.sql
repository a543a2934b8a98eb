-- Times are milliseconds since 1970 on the database's clock.

-- Every object in the blob store. One that nothing refers to is deleted after `pending_until`.
CREATE TABLE blobs (
    name TEXT PRIMARY KEY,
    pending_until BIGINT NOT NULL
);

CREATE TABLE matrices (
    id TEXT PRIMARY KEY,
    blob TEXT NOT NULL UNIQUE REFERENCES blobs,
    height BIGINT NOT NULL,
    width BIGINT NOT NULL,
    nonzeros BIGINT NOT NULL,
    complex BIGINT NOT NULL,
    size BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE jobs (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    height BIGINT NOT NULL,
    width BIGINT NOT NULL,
    vectors BIGINT NOT NULL,
    memory BIGINT NOT NULL,
    -- Cleared when the job ends. Until then it keeps the matrix from being deleted.
    needs_matrix TEXT REFERENCES matrices,
    idempotency_key TEXT,
    fingerprint TEXT,
    -- Counts claims. A worker's writes hold only while its number is the latest.
    attempt BIGINT NOT NULL DEFAULT 0,
    crashes BIGINT NOT NULL DEFAULT 0,
    lease_until BIGINT,
    turn BIGINT NOT NULL,
    last_event BIGINT NOT NULL DEFAULT 0,
    error TEXT,
    created_at BIGINT NOT NULL,
    started_at BIGINT,
    finished_at BIGINT
);
CREATE INDEX jobs_by_turn ON jobs (status, turn, seq);
CREATE INDEX jobs_by_status ON jobs (status, seq);
CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX jobs_by_matrix ON jobs (needs_matrix) WHERE needs_matrix IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_key ON jobs (idempotency_key) WHERE idempotency_key IS NOT NULL;

-- A job's input until it ends, and its result from then on: inline if small, or else a blob.
CREATE TABLE payloads (
    job BIGINT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    size BIGINT NOT NULL,
    blob TEXT REFERENCES blobs,
    content BLOB
);
CREATE INDEX payloads_by_blob ON payloads (blob) WHERE blob IS NOT NULL;

-- A run of events, each on a line as its name, a space and its JSON.
CREATE TABLE events (
    job BIGINT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    first_id BIGINT NOT NULL,
    last_id BIGINT NOT NULL,
    lines TEXT NOT NULL,
    PRIMARY KEY (job, first_id)
);
