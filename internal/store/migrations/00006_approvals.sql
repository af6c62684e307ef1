-- A row is one call that was held for a person. user_id is NULL for a machine's call.
-- sealed comes last because it is large, and SQLite reads through it to reach a later column.
-- +goose Up
CREATE TABLE approvals (
    id TEXT PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    account TEXT NOT NULL,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    state TEXT NOT NULL,
    decided_by TEXT NOT NULL,
    decided_by_id TEXT NOT NULL,
    follow_ups BIGINT NOT NULL,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed TEXT NOT NULL
);
CREATE INDEX approvals_account ON approvals (account);
CREATE INDEX approvals_user ON approvals (user_id);
CREATE INDEX approvals_client ON approvals (client_id);
CREATE INDEX approvals_expiry ON approvals (expires_at);
