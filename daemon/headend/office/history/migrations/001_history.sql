-- A released migration is never edited. The same SQL runs on SQLite and on PostgreSQL.
-- Only SQLite takes WITHOUT ROWID out of its comment. It keeps a site's rows together, for the report.
-- `time` is a wall time. `clock` is the site's own clock, and `run` names one run of its daemon.

CREATE TABLE events (
    site TEXT NOT NULL, id TEXT NOT NULL, seq BIGINT NOT NULL, time DOUBLE PRECISION NOT NULL,
    run TEXT, clock DOUBLE PRECISION, device TEXT, event_type TEXT NOT NULL, reason TEXT, payload TEXT NOT NULL,
    PRIMARY KEY (site, id));
CREATE INDEX events_by_time ON events (site, time);

-- The stretches that are known. A clock plus `wall_offset` is a wall time.
CREATE TABLE runs (
    site TEXT NOT NULL, run TEXT NOT NULL, began DOUBLE PRECISION NOT NULL, ended DOUBLE PRECISION NOT NULL,
    wall_offset DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (site, run, began));

-- Each link's changes of state.
CREATE TABLE links (
    site TEXT NOT NULL, device TEXT NOT NULL, run TEXT NOT NULL, clock DOUBLE PRECISION NOT NULL,
    time DOUBLE PRECISION NOT NULL, state TEXT NOT NULL,
    PRIMARY KEY (site, device, run, clock)) /* WITHOUT ROWID */;

-- What else a report needs. `value` is JSON.
CREATE TABLE changes (
    site TEXT NOT NULL, kind TEXT NOT NULL, device TEXT NOT NULL, run TEXT NOT NULL, clock DOUBLE PRECISION NOT NULL,
    time DOUBLE PRECISION NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (site, kind, device, run, clock));

-- Glitches and errors, counted from `clock` for `seconds`.
CREATE TABLE bins (
    site TEXT NOT NULL, run TEXT NOT NULL, clock DOUBLE PRECISION NOT NULL, device TEXT NOT NULL,
    time DOUBLE PRECISION NOT NULL, seconds DOUBLE PRECISION NOT NULL,
    glitches BIGINT NOT NULL, rs_errors BIGINT NOT NULL, rs_segments BIGINT NOT NULL,
    PRIMARY KEY (site, run, clock, device));
CREATE INDEX bins_by_time ON bins (site, time);

-- The latest of each thing that is known of a site, as JSON.
CREATE TABLE facts (name TEXT NOT NULL, site TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (name, site));
