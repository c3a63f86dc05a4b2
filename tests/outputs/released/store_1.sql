-- A store as release 0.1.0 wrote it. This file never changes.
PRAGMA application_id = 1397442893; PRAGMA user_version = 1;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE identity (id TEXT NOT NULL) STRICT;
INSERT INTO identity VALUES('41b743d8');
CREATE TABLE journals (name TEXT PRIMARY KEY, last_id INTEGER NOT NULL) STRICT, WITHOUT ROWID;
INSERT INTO journals VALUES('health',1);
INSERT INTO journals VALUES('noise',1);
INSERT INTO journals VALUES('spots',3);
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
INSERT INTO channels VALUES(1,'hf','W1AW','FN31pr',1,14095600,'wspr');
INSERT INTO channels VALUES(2,'eme','W1AW','FN31pr',1,144120000,'q65-60a');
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
    moon         TEXT
) STRICT;
INSERT INTO spots VALUES(1,1,1767268800000,1447.3599999999999,-22.10000000000000142,0.16000000000000000333,0.0,0.005000000000000000104,'ZS6QJA KG32 37','ZS6QJA','KG32',37,0,0,0,NULL,NULL);
INSERT INTO spots VALUES(2,1,1767268800000,1550.7899999999999636,-15.900000000000000354,0.13000000000000000444,0.0,0.005000000000000000104,'ZL2ENP RE88 37','ZL2ENP','RE88',37,0,0,0,NULL,NULL);
INSERT INTO spots VALUES(3,2,1767268800000,1500.0,44.899999999999998579,0.0,0.0,NULL,'CQ G4ABC IO91','G4ABC','IO91',NULL,0,1,0,NULL,'{"azimuth_deg":321.59,"elevation_deg":-10.86,"distance_km":361644.0,"doppler_hz":-92.6,"degradation_db":-3.1,"doppler_removed":false}');
CREATE TABLE activity (
    hour    INTEGER NOT NULL,
    channel INTEGER NOT NULL,
    spots   INTEGER NOT NULL,
    PRIMARY KEY (hour, channel)
) STRICT, WITHOUT ROWID;
INSERT INTO activity VALUES(490908,1,2);
INSERT INTO activity VALUES(490908,2,1);
CREATE TABLE heard (
    day     INTEGER NOT NULL,
    call    TEXT NOT NULL,
    channel INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    snr_db  REAL NOT NULL,
    grid    TEXT,
    PRIMARY KEY (day, call, channel)
) STRICT, WITHOUT ROWID;
INSERT INTO heard VALUES(20454,'G4ABC',2,1767268800000,44.899999999999998579,'IO91');
INSERT INTO heard VALUES(20454,'ZL2ENP',1,1767268800000,-15.900000000000000354,'RE88');
INSERT INTO heard VALUES(20454,'ZS6QJA',1,1767268800000,-22.10000000000000142,'KG32');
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
INSERT INTO noise VALUES(1767268800000,'hf',14095600,1,-77.290000000000006253,-77.409999999999996589,-30.0,0);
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
INSERT INTO hourly_noise VALUES(490908,'hf',14095600,1,-107.29000000000000625,1,-107.40999999999999659,1,0);
CREATE TABLE health (
    id      INTEGER PRIMARY KEY,
    time_ms INTEGER NOT NULL,
    ok      INTEGER NOT NULL,
    parts   TEXT NOT NULL
) STRICT;
INSERT INTO health VALUES(1,1797871969506,1,'[{"figures":{},"kind":"station","name":"clock","reason":"not checked against signals yet","since":"2026-12-21T16:52:48.608163493Z","state":"ok"},{"figures":{"gaps_total":0.0,"lost_seconds_total":0.0,"overloads_total":0.0,"reopens_total":0.0,"sample_rate_hz":12000.0},"kind":"receiver","name":"eme","reason":"its stream has ended","since":"2026-12-21T16:52:48.612078915Z","state":"ok"},{"figures":{"gaps_total":0.0,"lost_seconds_total":0.0,"overloads_total":0.0,"reopens_total":0.0,"sample_rate_hz":48000.0},"kind":"receiver","name":"hf","reason":"its stream has ended","since":"2026-12-21T16:52:48.608841503Z","state":"ok"},{"figures":{"slots_total":1.0,"spots_total":1.0},"kind":"channel","name":"eme 144.12 MHz q65-60a","reason":"1 decoded in the last q65-60a slot","since":"2026-12-21T16:52:48.613004609Z","state":"ok"},{"figures":{"noise_dbfs_hz":-77.3,"slots_total":1.0,"spots_total":2.0},"kind":"channel","name":"hf 14.0956 MHz wspr","reason":"2 decoded in the last wspr slot","since":"2026-12-21T16:52:48.621400662Z","state":"ok"},{"figures":{"deepened_total":0.0,"load":0.008,"lowered_total":0.0,"panics_total":0.0,"queued_slots":0.0,"shed_total":0.0,"slots_total":2.0},"kind":"decoder","name":"pool","reason":"decoding on 2 threads","since":"2026-12-21T16:52:48.603124326Z","state":"ok"},{"figures":{"lost_spots_total":0.0,"spots_total":0.0,"unsaved_spots":0.0},"kind":"store","name":"database","reason":"keeping every spot","since":"2026-12-21T16:52:48.590679031Z","state":"ok"},{"figures":{"pending":0.0,"uploaded_total":0.0,"withheld_total":-0.0},"kind":"uploader","name":"pskreporter","reason":"nothing to send yet","since":"2026-12-21T16:52:48.600548162Z","state":"ok"}]');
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
CREATE TABLE cursors (
    name     TEXT PRIMARY KEY,
    journal  TEXT NOT NULL,
    start    INTEGER NOT NULL,
    position INTEGER NOT NULL,
    outcomes TEXT NOT NULL
) STRICT, WITHOUT ROWID;
INSERT INTO cursors VALUES('pskreporter','spots',0,0,'{}');
CREATE TABLE calls (call TEXT PRIMARY KEY, heard_ms INTEGER NOT NULL) STRICT, WITHOUT ROWID;
INSERT INTO calls VALUES('G4ABC',1767268800000);
INSERT INTO calls VALUES('ZL2ENP',1767268800000);
INSERT INTO calls VALUES('ZS6QJA',1767268800000);
CREATE UNIQUE INDEX spots_by_channel ON spots (channel, time_ms, audio_hz, message);
CREATE INDEX spots_by_call ON spots (time_ms / 3600000, call);
COMMIT;
