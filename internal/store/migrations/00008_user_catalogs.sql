-- What is known of the tools that one user's link to a server shows. The row outlasts linking again, so that changes
-- are still noticed then, and is deleted when the user unlinks. version is new with each write.
-- +goose Up
CREATE TABLE user_catalogs (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    server TEXT NOT NULL,
    version TEXT NOT NULL,
    waiting BIGINT NOT NULL,
    doc TEXT NOT NULL,
    definitions TEXT NOT NULL,
    PRIMARY KEY (user_id, server)
);
CREATE INDEX user_catalogs_waiting ON user_catalogs (server, user_id) WHERE waiting > 0;
