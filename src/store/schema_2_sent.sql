-- Schema 2, second part: what was uploaded and transmitted.

-- The spots behind a cursor's position that have passed its rules and wait to be sent, in a queue for each reporter.
-- A cursor of schema 1 has none: all that it had yet to send lies ahead of it.
CREATE TABLE outbox (
    cursor   TEXT NOT NULL,
    reporter TEXT NOT NULL,
    spot     INTEGER NOT NULL,
    PRIMARY KEY (cursor, reporter, spot)
) STRICT, WITHOUT ROWID;
