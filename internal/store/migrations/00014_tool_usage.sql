-- The calls of one tool in one period, which begins at start_at and lasts step milliseconds. Each call counts once for
-- each length of period. The tool is empty for the names that its server does not list.
-- +goose Up
CREATE TABLE tool_usage (
    step BIGINT NOT NULL,
    start_at BIGINT NOT NULL,
    server TEXT NOT NULL,
    tool TEXT NOT NULL,
    allowed BIGINT NOT NULL,
    denied BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    timed BIGINT NOT NULL,
    total_ms BIGINT NOT NULL,
    max_ms BIGINT NOT NULL,
    -- How many of the timed calls took at most so many milliseconds.
    within_5 BIGINT NOT NULL,
    within_10 BIGINT NOT NULL,
    within_20 BIGINT NOT NULL,
    within_50 BIGINT NOT NULL,
    within_100 BIGINT NOT NULL,
    within_200 BIGINT NOT NULL,
    within_500 BIGINT NOT NULL,
    within_1000 BIGINT NOT NULL,
    within_2000 BIGINT NOT NULL,
    within_5000 BIGINT NOT NULL,
    within_10000 BIGINT NOT NULL,
    within_30000 BIGINT NOT NULL,
    PRIMARY KEY (step, start_at, server, tool)
);
