-- A row of personal_tokens is a grant with one token that never refreshes. It is either a user's or a machine
-- client's, so one of user_id and client_id is NULL. awaits_server is the name of a server that Usher has not run
-- with yet, whose URL is therefore not known for sure.
-- +goose Up
CREATE TABLE personal_tokens (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT REFERENCES clients (id) ON DELETE CASCADE,
    awaits_server TEXT NOT NULL,
    search TEXT NOT NULL,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX personal_tokens_user ON personal_tokens (user_id, id);
CREATE INDEX personal_tokens_client ON personal_tokens (client_id, id);
CREATE INDEX personal_tokens_expiry ON personal_tokens (expires_at);

-- A call with a user's personal token has no client, so an approval has either client_id or token_id. SQLite cannot
-- drop NOT NULL from a column, so the table is made anew. Renaming it first locks out a replica that still runs.
ALTER TABLE approvals RENAME TO old_approvals;
CREATE TABLE approvals (
    id TEXT PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    account TEXT NOT NULL,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT REFERENCES clients (id) ON DELETE CASCADE,
    token_id TEXT REFERENCES personal_tokens (id) ON DELETE CASCADE,
    state TEXT NOT NULL,
    decided_by TEXT NOT NULL,
    decided_by_id TEXT NOT NULL,
    follow_ups BIGINT NOT NULL,
    doc TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed TEXT NOT NULL
);
INSERT INTO approvals
    (id, digest, account, user_id, client_id, state, decided_by, decided_by_id, follow_ups, doc, expires_at, sealed)
    SELECT id, digest, account, user_id, client_id, state, decided_by, decided_by_id, follow_ups, doc, expires_at, sealed
    FROM old_approvals;
DROP TABLE old_approvals;
CREATE INDEX approvals_account ON approvals (account);
CREATE INDEX approvals_user ON approvals (user_id);
CREATE INDEX approvals_client ON approvals (client_id);
CREATE INDEX approvals_token ON approvals (token_id);
CREATE INDEX approvals_expiry ON approvals (expires_at);
