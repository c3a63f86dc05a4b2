-- Times are Unix milliseconds. An "hour" is time_ms / 3600000 and a "day" is time_ms / 86400000.

-- One row: a random name for this database.
CREATE TABLE identity (id TEXT NOT NULL) STRICT;
INSERT INTO identity VALUES (lower(hex(randomblob(4))));

-- The last id given out in each journal, so that deleting rows never frees an id.
CREATE TABLE journals (name TEXT PRIMARY KEY, last_id INTEGER NOT NULL) STRICT, WITHOUT ROWID;

-- What all spots of one mode on one dial of one receiver have in common. Unknown is '' or 0.
CREATE TABLE channels (
    id            INTEGER PRIMARY KEY,
    receiver      TEXT NOT NULL,
    reporter      TEXT NOT NULL,
    reporter_grid TEXT NOT NULL,
    simulated     INTEGER NOT NULL,
    dial_hz       INTEGER NOT NULL,
    mode          TEXT NOT NULL,
    UNIQUE (receiver, dial_hz, mode, reporter, reporter_grid, simulated)
) STRICT;

CREATE TABLE spots (
    id           INTEGER PRIMARY KEY,
    channel      INTEGER NOT NULL REFERENCES channels,
    time_ms      INTEGER NOT NULL,
    audio_hz     REAL NOT NULL,
    snr_db       REAL NOT NULL,
    dt_s         REAL NOT NULL,
    drift_hz     REAL NOT NULL,
    spread_hz    REAL,
    message      TEXT NOT NULL,
    call         TEXT,
    grid         TEXT,
    dbm          INTEGER,
    assisted     INTEGER NOT NULL,
    cq           INTEGER NOT NULL,
    call_guessed INTEGER NOT NULL,
    quality      REAL,
    moon         TEXT -- JSON
) STRICT;

-- Both indexes grow at a few places only, so a commit touches few pages however large the table is.
CREATE UNIQUE INDEX spots_by_channel ON spots (channel, time_ms, audio_hz, message);
CREATE INDEX spots_by_call ON spots (time_ms / 3600000, call);

-- Two summaries of the spots, kept in step with them.
CREATE TABLE activity (
    hour    INTEGER NOT NULL,
    channel INTEGER NOT NULL,
    spots   INTEGER NOT NULL,
    PRIMARY KEY (hour, channel)
) STRICT, WITHOUT ROWID;

CREATE TABLE heard (
    day     INTEGER NOT NULL,
    call    TEXT NOT NULL,
    channel INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    snr_db  REAL NOT NULL,
    grid    TEXT,
    PRIMARY KEY (day, call, channel)
) STRICT, WITHOUT ROWID;

CREATE TABLE noise (
    time_ms        INTEGER NOT NULL,
    receiver       TEXT NOT NULL,
    dial_hz        INTEGER NOT NULL,
    id             INTEGER NOT NULL UNIQUE,
    fft_dbfs_hz    REAL,
    rms_dbfs_hz    REAL,
    calibration_db REAL,
    overloads      INTEGER NOT NULL,
    PRIMARY KEY (time_ms, receiver, dial_hz)
) STRICT, WITHOUT ROWID;

-- A summary of the noise, kept in step with it. The sums are in dBm/Hz if calibrated, else in dBFS/Hz.
CREATE TABLE hourly_noise (
    hour       INTEGER NOT NULL,
    receiver   TEXT NOT NULL,
    dial_hz    INTEGER NOT NULL,
    calibrated INTEGER NOT NULL,
    fft_sum    REAL NOT NULL,
    fft_count  INTEGER NOT NULL,
    rms_sum    REAL NOT NULL,
    rms_count  INTEGER NOT NULL,
    overloads  INTEGER NOT NULL,
    PRIMARY KEY (hour, receiver, dial_hz, calibrated)
) STRICT, WITHOUT ROWID;

-- The state of every part, as JSON, each time that one of them changed.
CREATE TABLE health (
    id      INTEGER PRIMARY KEY,
    time_ms INTEGER NOT NULL,
    ok      INTEGER NOT NULL,
    parts   TEXT NOT NULL
) STRICT;

CREATE TABLE transmissions (
    time_ms    INTEGER PRIMARY KEY,
    mode       TEXT NOT NULL,
    dial_hz    INTEGER NOT NULL,
    audio_hz   REAL NOT NULL,
    message    TEXT NOT NULL,
    dbm        INTEGER NOT NULL,
    duration_s REAL,
    fault      TEXT
) STRICT;

-- How far each reader of a journal has come. `outcomes` is a JSON object that counts what became of the rows.
CREATE TABLE cursors (
    name     TEXT PRIMARY KEY,
    journal  TEXT NOT NULL,
    start    INTEGER NOT NULL,
    position INTEGER NOT NULL,
    outcomes TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- Calls that the decoders need for resolving hashes.
CREATE TABLE calls (call TEXT PRIMARY KEY, heard_ms INTEGER NOT NULL) STRICT, WITHOUT ROWID;
