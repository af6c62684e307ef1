-- A row of processes is one running `usher serve`, which renews it. A row of process_requests is what a command asks
-- of one of them, and then its answer. Both last for seconds, and no backup holds them.
-- +goose Up
CREATE TABLE processes (
    id TEXT PRIMARY KEY,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE TABLE process_requests (
    id TEXT PRIMARY KEY,
    process_id TEXT NOT NULL,
    question TEXT NOT NULL,
    taken BIGINT NOT NULL,
    answer TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
