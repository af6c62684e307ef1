-- One dialect serves SQLite and PostgreSQL. Times are Unix milliseconds, with 0
-- for "none". A doc column holds, as JSON, the fields that no query filters on.

-- +goose Up
CREATE TABLE revision (n BIGINT NOT NULL);
INSERT INTO revision (n) VALUES (1);

CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE signing_keys (id TEXT PRIMARY KEY, doc TEXT NOT NULL, expires_at BIGINT NOT NULL);

CREATE TABLE users (id TEXT PRIMARY KEY, name TEXT NOT NULL UNIQUE, search TEXT NOT NULL, doc TEXT NOT NULL);

CREATE TABLE clients (id TEXT PRIMARY KEY, search TEXT NOT NULL, doc TEXT NOT NULL, expires_at BIGINT NOT NULL);
CREATE INDEX clients_unused ON clients (expires_at) WHERE expires_at > 0;

CREATE TABLE sessions (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sessions_user ON sessions (user_id);
CREATE INDEX sessions_expiry ON sessions (expires_at);

CREATE TABLE codes (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    grant_id TEXT NOT NULL,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX codes_expiry ON codes (expires_at);

CREATE TABLE grants (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    doc TEXT NOT NULL,
    used_at BIGINT NOT NULL,
    refresh_until BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX grants_user ON grants (user_id, id);
CREATE INDEX grants_client ON grants (client_id, id);
CREATE INDEX grants_expiry ON grants (expires_at);

CREATE TABLE refresh_tokens (
    id TEXT PRIMARY KEY,
    grant_id TEXT NOT NULL REFERENCES grants (id) ON DELETE CASCADE,
    hash TEXT NOT NULL,
    grace_until BIGINT NOT NULL,
    successor TEXT NOT NULL
);
CREATE INDEX refresh_tokens_grant ON refresh_tokens (grant_id);
CREATE INDEX refresh_tokens_grace ON refresh_tokens (grace_until) WHERE successor <> '';

CREATE TABLE marks (name TEXT PRIMARY KEY, expires_at BIGINT NOT NULL);
CREATE INDEX marks_expiry ON marks (expires_at);
