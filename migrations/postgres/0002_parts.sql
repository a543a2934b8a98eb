-- The changes of ../sqlite, which explains them, in the types of PostgreSQL.

ALTER TABLE jobs RENAME COLUMN memory TO peak_memory;
ALTER TABLE blobs RENAME COLUMN pending_until TO keep_until;

ALTER TABLE jobs ADD COLUMN priority BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN labels TEXT;
ALTER TABLE jobs ADD COLUMN matrix_id TEXT;
ALTER TABLE jobs ADD COLUMN request_id TEXT;
ALTER TABLE jobs ADD COLUMN fields TEXT;
ALTER TABLE jobs ADD COLUMN warnings TEXT;

ALTER TABLE jobs ADD COLUMN part_size BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN least_part BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN largest_part BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN assigned BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN done BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN spent BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN spent_until BIGINT NOT NULL DEFAULT 0;

UPDATE jobs SET matrix_id = needs_matrix WHERE needs_matrix IS NOT NULL;

DROP INDEX jobs_by_turn;
CREATE INDEX jobs_by_turn ON jobs (status, priority DESC, turn, seq) WHERE part_size = 0;
CREATE INDEX split_jobs_by_turn ON jobs (priority DESC, turn, seq) WHERE part_size > 0 AND finished_at IS NULL;
CREATE INDEX jobs_by_matrix_id ON jobs (matrix_id, seq) WHERE matrix_id IS NOT NULL;
CREATE INDEX jobs_by_creation ON jobs (created_at, seq);

CREATE TABLE labels (
    label TEXT NOT NULL,
    job BIGINT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    PRIMARY KEY (label, job)
);
CREATE INDEX labels_by_job ON labels (job);

CREATE TABLE parts (
    job BIGINT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    start BIGINT NOT NULL,
    stop BIGINT NOT NULL,
    status TEXT NOT NULL,
    attempt BIGINT NOT NULL,
    crashes BIGINT NOT NULL DEFAULT 0,
    lease_until BIGINT NOT NULL,
    events BIGINT NOT NULL DEFAULT 0,
    size BIGINT,
    blob TEXT REFERENCES blobs,
    content BYTEA,
    PRIMARY KEY (job, start)
);
CREATE INDEX parts_by_status ON parts (status, job, start);
CREATE INDEX parts_by_blob ON parts (blob) WHERE blob IS NOT NULL;

ALTER TABLE blobs ADD COLUMN job BIGINT REFERENCES jobs ON DELETE SET NULL;
CREATE INDEX blobs_by_job ON blobs (job);
