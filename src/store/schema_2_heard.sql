-- Schema 2, first part: what was heard.

-- The ids from `start` to just below `end` were never given out in this journal.
CREATE TABLE skipped_ids (
    journal TEXT NOT NULL,
    start   INTEGER NOT NULL,
    end     INTEGER NOT NULL,
    PRIMARY KEY (journal, start)
) STRICT, WITHOUT ROWID;

-- Rows that `destination` refused, as JSON.
CREATE TABLE bad_rows (
    time_ms     INTEGER NOT NULL,
    destination TEXT NOT NULL,
    reason      TEXT NOT NULL,
    json        TEXT NOT NULL
) STRICT;

-- On a hub: spots in modes that it does not know yet, as their stations sent them.
CREATE TABLE postponed (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    arrived_ms INTEGER NOT NULL,
    station    TEXT NOT NULL,
    mode       TEXT NOT NULL,
    json       TEXT NOT NULL,
    UNIQUE (station, json)
) STRICT;
CREATE INDEX postponed_by_mode ON postponed (mode);

-- One dial can have several passbands, each with its own noise. The edges are 0 where they are unknown.
-- The columns of a key come first, or the integrity check of SQLite 3.40 sees damage where there is none.
ALTER TABLE noise RENAME TO noise_1;
CREATE TABLE noise (
    time_ms        INTEGER NOT NULL,
    receiver       TEXT NOT NULL,
    dial_hz        INTEGER NOT NULL,
    low_hz         INTEGER NOT NULL DEFAULT 0,
    high_hz        INTEGER NOT NULL DEFAULT 0,
    id             INTEGER NOT NULL UNIQUE,
    fft_dbfs_hz    REAL,
    rms_dbfs_hz    REAL,
    calibration_db REAL,
    overloads      INTEGER NOT NULL,
    PRIMARY KEY (time_ms, receiver, dial_hz, low_hz, high_hz)
) STRICT, WITHOUT ROWID;
INSERT INTO noise
SELECT time_ms, receiver, dial_hz, 0, 0, id, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads FROM noise_1;
DROP TABLE noise_1;

-- The readings in dBm/Hz if calibrated, else in dBFS/Hz. Schema 1 took in levels that no mean survives.
CREATE VIEW noise_levels AS SELECT id, time_ms, receiver, dial_hz, low_hz, high_hz, overloads,
    calibration_db NOT NULL AS calibrated,
    fft_dbfs_hz + coalesce(calibration_db, 0) AS fft,
    rms_dbfs_hz + coalesce(calibration_db, 0) AS rms
FROM noise WHERE abs(coalesce(fft, 0)) < 1000 AND abs(coalesce(rms, 0)) < 1000;

DROP TABLE IF EXISTS hourly_noise;
CREATE TABLE hourly_noise (
    hour       INTEGER NOT NULL,
    receiver   TEXT NOT NULL,
    dial_hz    INTEGER NOT NULL,
    calibrated INTEGER NOT NULL,
    low_hz     INTEGER NOT NULL DEFAULT 0,
    high_hz    INTEGER NOT NULL DEFAULT 0,
    fft_sum    REAL NOT NULL,
    fft_count  INTEGER NOT NULL,
    rms_sum    REAL NOT NULL,
    rms_count  INTEGER NOT NULL,
    overloads  INTEGER NOT NULL,
    PRIMARY KEY (hour, receiver, dial_hz, calibrated, low_hz, high_hz)
) STRICT, WITHOUT ROWID;
INSERT INTO hourly_noise
SELECT time_ms / 3600000, receiver, dial_hz, calibrated, 0, 0,
    coalesce(fft, 0), fft NOT NULL, coalesce(rms, 0), rms NOT NULL, overloads
FROM noise_levels WHERE true
ON CONFLICT DO UPDATE SET overloads = overloads + excluded.overloads,
    fft_sum = fft_sum + excluded.fft_sum, fft_count = fft_count + excluded.fft_count,
    rms_sum = rms_sum + excluded.rms_sum, rms_count = rms_count + excluded.rms_count;

-- A beacon's hash answers only to a call that was last heard as a beacon at `beacon_ms`, near the `grid` of `grid_ms`.
CREATE TABLE IF NOT EXISTS calls (call TEXT PRIMARY KEY, heard_ms INTEGER NOT NULL) STRICT, WITHOUT ROWID;
ALTER TABLE calls ADD COLUMN beacon_ms INTEGER;
ALTER TABLE calls ADD COLUMN grid TEXT;
ALTER TABLE calls ADD COLUMN grid_ms INTEGER;

-- The spots tell which calls those were. One that was named from a hash may be wrong, and tells nothing.
WITH beacons AS (
    SELECT call, time_ms, grid FROM spots INDEXED BY spots_by_channel
    WHERE channel IN (SELECT id FROM channels WHERE mode = 'wspr' OR mode LIKE 'fst4w-%')
    AND time_ms >= (SELECT min(heard_ms) FROM calls) AND message NOT LIKE '<%'
), latest AS (SELECT call, max(time_ms) AS time_ms, grid FROM beacons GROUP BY call)
UPDATE calls SET beacon_ms = latest.time_ms, grid = latest.grid, grid_ms = iif(latest.grid NOT NULL, latest.time_ms, NULL)
FROM latest WHERE latest.call = calls.call;
