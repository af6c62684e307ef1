-- A row of links is one user's account at a server with user_auth. id changes when the user links again,
-- and version with each write of sealed.
-- +goose Up
CREATE TABLE links (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    server TEXT NOT NULL,
    id TEXT NOT NULL,
    version BIGINT NOT NULL,
    leased_until BIGINT NOT NULL,
    sealed TEXT NOT NULL,
    PRIMARY KEY (user_id, server)
);
