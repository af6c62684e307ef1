-- A row of backend_sessions is a session that Usher has opened at a server with user_auth, behind one that a client
-- had before its user linked. Each user has a bounded number of them, so none expires.
-- +goose Up
CREATE TABLE backend_sessions (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    id TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    sealed TEXT NOT NULL,
    PRIMARY KEY (user_id, id)
);
