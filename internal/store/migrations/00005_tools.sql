-- +goose Up
-- What is known of one server's tools. The version rises with every change to the rows of that server below, too.
CREATE TABLE catalogs (server TEXT PRIMARY KEY, version BIGINT NOT NULL, doc TEXT NOT NULL);

CREATE TABLE tool_definitions (
    server TEXT NOT NULL,
    digest TEXT NOT NULL,
    definition TEXT NOT NULL,
    PRIMARY KEY (server, digest)
);

-- A tool that is withheld from one account, whose own list had a definition that is not accepted.
CREATE TABLE withheld_tools (
    id TEXT PRIMARY KEY,
    server TEXT NOT NULL,
    account TEXT NOT NULL,
    tool TEXT NOT NULL,
    digest TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX withheld_tools_account ON withheld_tools (server, account);
CREATE INDEX withheld_tools_tool ON withheld_tools (server, tool);
CREATE INDEX withheld_tools_expiry ON withheld_tools (expires_at);
