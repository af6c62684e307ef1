-- +goose Up
CREATE TABLE devices (
    hash TEXT PRIMARY KEY,
    user_code TEXT NOT NULL UNIQUE,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX devices_expiry ON devices (expires_at);

CREATE TABLE servers (name TEXT PRIMARY KEY, resource TEXT NOT NULL UNIQUE, doc TEXT NOT NULL);
