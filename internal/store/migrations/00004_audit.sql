-- A row holds the events of one write as JSON Lines, oldest first. Its id sorts by the time of the last.
-- +goose Up
CREATE TABLE audit (
    id TEXT PRIMARY KEY,
    calls BIGINT NOT NULL,
    anonymous BIGINT NOT NULL,
    first_at BIGINT NOT NULL,
    lines TEXT NOT NULL
);
CREATE INDEX audit_calls ON audit (calls, id);
CREATE INDEX audit_anonymous ON audit (id) WHERE anonymous = 1;

CREATE TABLE activity (minute BIGINT PRIMARY KEY, allowed BIGINT NOT NULL, denied BIGINT NOT NULL);
