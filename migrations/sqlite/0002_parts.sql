-- The last release claims jobs by `memory` and deletes blobs by `pending_until`. With other names, a
-- node of it that still runs can neither take a job that it would misread nor delete a part's result.
ALTER TABLE jobs RENAME COLUMN memory TO peak_memory;
ALTER TABLE blobs RENAME COLUMN pending_until TO keep_until;

ALTER TABLE jobs ADD COLUMN priority BIGINT NOT NULL DEFAULT 0;
-- As JSON. The table `labels` finds jobs by them.
ALTER TABLE jobs ADD COLUMN labels TEXT;
-- Unlike `needs_matrix`, it stays when the job ends.
ALTER TABLE jobs ADD COLUMN matrix_id TEXT;
ALTER TABLE jobs ADD COLUMN request_id TEXT;
-- The fields that its result keeps, with commas between. NULL is all of them.
ALTER TABLE jobs ADD COLUMN fields TEXT;
-- A count for each code, as JSON. NULL where no result has been counted.
ALTER TABLE jobs ADD COLUMN warnings TEXT;

-- These are 0 unless the job is split. Its next part gets `part_size` vectors, a multiple of
-- `least_part` up to `largest_part`.
ALTER TABLE jobs ADD COLUMN part_size BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN least_part BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN largest_part BIGINT NOT NULL DEFAULT 0;
-- All vectors before `assigned` belong to a part, and all before `done` are finished.
ALTER TABLE jobs ADD COLUMN assigned BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN done BIGINT NOT NULL DEFAULT 0;
-- For how long any of its finished parts was running, up to the time `spent_until`.
ALTER TABLE jobs ADD COLUMN spent BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN spent_until BIGINT NOT NULL DEFAULT 0;

UPDATE jobs SET matrix_id = needs_matrix WHERE needs_matrix IS NOT NULL;

DROP INDEX jobs_by_turn;
CREATE INDEX jobs_by_turn ON jobs (status, priority DESC, turn, seq) WHERE part_size = 0;
CREATE INDEX split_jobs_by_turn ON jobs (priority DESC, turn, seq) WHERE part_size > 0 AND finished_at IS NULL;
CREATE INDEX jobs_by_matrix_id ON jobs (matrix_id, seq) WHERE matrix_id IS NOT NULL;
CREATE INDEX jobs_by_creation ON jobs (created_at, seq);

-- `label` is the name, a colon and the value.
CREATE TABLE labels (
    label TEXT NOT NULL,
    job BIGINT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    PRIMARY KEY (label, job)
);
CREATE INDEX labels_by_job ON labels (job);

-- The vectors from `start` up to `stop` of a split job. A part is made when it is first claimed, and
-- is `queued`, `running` or `succeeded`. It then holds their results, as JSON with commas between.
CREATE TABLE parts (
    job BIGINT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    start BIGINT NOT NULL,
    stop BIGINT NOT NULL,
    status TEXT NOT NULL,
    attempt BIGINT NOT NULL,
    crashes BIGINT NOT NULL DEFAULT 0,
    lease_until BIGINT NOT NULL,
    -- How many events it has added to its job's.
    events BIGINT NOT NULL DEFAULT 0,
    size BIGINT,
    blob TEXT REFERENCES blobs,
    content BLOB,
    PRIMARY KEY (job, start)
);
CREATE INDEX parts_by_status ON parts (status, job, start);
CREATE INDEX parts_by_blob ON parts (blob) WHERE blob IS NOT NULL;

-- A part's blob is kept for as long as this job.
ALTER TABLE blobs ADD COLUMN job BIGINT REFERENCES jobs ON DELETE SET NULL;
CREATE INDEX blobs_by_job ON blobs (job);
