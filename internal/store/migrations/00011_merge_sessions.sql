-- A row of merge_sessions is what every replica must know of one client's session at a merge: the members' sessions
-- behind it, or that it has ended. account is a user or a machine client. version differs after each change.
-- +goose Up
CREATE TABLE merge_sessions (
    id TEXT PRIMARY KEY,
    account TEXT NOT NULL,
    version TEXT NOT NULL,
    sealed TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX merge_sessions_account ON merge_sessions (account, expires_at);
CREATE INDEX merge_sessions_expiry ON merge_sessions (expires_at);
