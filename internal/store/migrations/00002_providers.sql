-- +goose Up
CREATE TABLE accounts (
    user_id TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    provider TEXT NOT NULL,
    subject TEXT NOT NULL,
    issuer TEXT NOT NULL,
    sealed TEXT NOT NULL,
    version BIGINT NOT NULL,
    leased_until BIGINT NOT NULL,
    UNIQUE (provider, subject)
);

CREATE TABLE attempts (hash TEXT PRIMARY KEY, sealed TEXT NOT NULL, expires_at BIGINT NOT NULL);
CREATE INDEX attempts_expiry ON attempts (expires_at);
