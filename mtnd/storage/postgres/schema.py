"""The database's formats. Each is made from the one before, and a released one never changes.

Whatever may come from a packet or a person is bytea or escaped JSON, since text refuses NUL.
"""

from mtnd.storage.postgres.database import FENCED, Connection, Unusable

_TABLES = """
CREATE SCHEMA IF NOT EXISTS mtnd;
CREATE FUNCTION index_key(value bytea) RETURNS bytea IMMUTABLE LANGUAGE sql
    RETURN CASE WHEN length(value) <= 200 THEN value ELSE sha256(value) END;
CREATE TABLE identity (agency text NOT NULL, format int NOT NULL);
CREATE TABLE lease (
    holder text, node text, seconds float8 NOT NULL,
    epoch bigint NOT NULL, renewals bigint NOT NULL, announced bigint NOT NULL
);
INSERT INTO lease VALUES (NULL, NULL, 0, 0, 0, 0);
CREATE TABLE nodes (name text PRIMARY KEY, version text, until timestamptz, problem text);
CREATE TABLE log_positions (
    node text REFERENCES nodes ON DELETE CASCADE, letter text,
    seq bigint NOT NULL, position text NOT NULL, PRIMARY KEY (node, letter)
);
CREATE TABLE tokens (
    name text PRIMARY KEY, digest text NOT NULL, read_only bool NOT NULL, created float8 NOT NULL
);
CREATE TABLE secrets (name text PRIMARY KEY, sealed bytea NOT NULL);

CREATE TABLE events (
    seq bigint PRIMARY KEY, time float8 NOT NULL, kind text NOT NULL, logs text NOT NULL,
    role text, flag text, direction text, peer bytea, packet bytea,
    incident_ref bigint, idempotency_key bytea, detail text
);
CREATE INDEX events_by_incident ON events (incident_ref, seq) WHERE incident_ref IS NOT NULL;
CREATE UNIQUE INDEX events_by_key ON events (index_key(idempotency_key))
    WHERE idempotency_key IS NOT NULL;
CREATE TABLE incidents (
    ref bigint PRIMARY KEY, id bytea NOT NULL, live bool NOT NULL, closed float8
);
CREATE UNIQUE INDEX incidents_by_id ON incidents (index_key(id));
CREATE INDEX live_incidents ON incidents (ref) WHERE live;
-- What a node holds in memory whole: each alert, unit and peer, and its own state.
CREATE TABLE state (kind text NOT NULL, key bytea NOT NULL, incident_id bytea, value text NOT NULL);
CREATE UNIQUE INDEX state_by_key ON state (kind, index_key(key));

CREATE TABLE terms (
    ref bigint PRIMARY KEY REFERENCES incidents ON DELETE CASCADE,
    opened float8, terms tsvector NOT NULL
);
CREATE INDEX terms_by_time ON terms (opened);
CREATE INDEX terms_by_word ON terms USING gin (terms);
CREATE TABLE indexed (through bigint NOT NULL);
INSERT INTO indexed VALUES (0);
"""
# Each change is one call, so it costs one round trip, and a frozen node holds no lock.
_FUNCTIONS = f"""
-- The lock makes a takeover wait for this commit, or else this commit fail.
CREATE FUNCTION fence(my_holder text, my_epoch bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM lease WHERE holder = my_holder AND epoch = my_epoch FOR SHARE;
    IF NOT FOUND THEN
        RAISE 'the lease is lost' USING ERRCODE = '{FENCED}';
    END IF;
END $$;

CREATE FUNCTION store(
    my_holder text, my_epoch bigint,
    retract_after bigint, new_events jsonb, entries jsonb, changes jsonb
) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    change jsonb;
BEGIN
    PERFORM fence(my_holder, my_epoch);
    IF retract_after IS NOT NULL THEN
        DELETE FROM events WHERE seq > retract_after;
        DELETE FROM incidents WHERE ref > retract_after;
    END IF;
    INSERT INTO events
    SELECT (e->0)::bigint, (e->1)::float8, e->>2, e->>3, e->>4, e->>5, e->>6,
        decode(e->>7, 'hex'), decode(e->>8, 'hex'), (e->>9)::bigint, decode(e->>10, 'hex'), e->>11
    FROM jsonb_array_elements(new_events) e;
    IF entries IS NOT NULL THEN
        INSERT INTO incidents
        SELECT (e->0)::bigint, decode(e->>1, 'hex'), (e->2)::bool, (e->>3)::float8
        FROM jsonb_array_elements(entries) e
        ON CONFLICT (ref) DO UPDATE SET live = excluded.live, closed = excluded.closed;
    END IF;
    IF changes IS NOT NULL THEN
        FOR change IN SELECT jsonb_array_elements(changes -> 'removed') LOOP
            DELETE FROM state WHERE kind = change->>0
                AND index_key(key) = index_key(decode(change->>1, 'hex'));
        END LOOP;
        INSERT INTO state
        SELECT e->>0, decode(e->>1, 'hex'), decode(e->>2, 'hex'), e->>3
        FROM jsonb_array_elements(changes -> 'put') e
        ON CONFLICT (kind, index_key(key))
        DO UPDATE SET incident_id = excluded.incident_id, value = excluded.value;
    END IF;
END $$;

CREATE FUNCTION prune(
    my_holder text, my_epoch bigint, my_node text,
    before float8, through bigint, after bigint, most bigint,
    OUT events_removed bigint, OUT incidents_removed bigint, OUT resume_after bigint
) LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    last bigint;
    seen bigint;
    opened bigint[];
BEGIN
    PERFORM fence(my_holder, my_epoch);
    -- What another node's day logs still lack stays.
    through := least(through, (SELECT max(seq) - 1 FROM events), (
        SELECT min(coalesce(p.seq, 0))
        FROM nodes n CROSS JOIN (VALUES ('s'), ('c')) l (letter)
        LEFT JOIN log_positions p ON (p.node, p.letter) = (n.name, l.letter)
        WHERE n.name <> my_node
    ));
    SELECT max(seq), count(*), array_agg(seq) FILTER (WHERE seq = incident_ref)
    INTO last, seen, opened
    FROM (SELECT * FROM events WHERE seq > after AND seq <= through ORDER BY seq LIMIT most) page;
    DELETE FROM incidents i WHERE ref = ANY (opened) AND NOT live AND closed < before
        AND NOT EXISTS (
            SELECT FROM events WHERE incident_ref = i.ref AND (time >= before OR seq > through)
        )
        AND NOT EXISTS (SELECT FROM state WHERE incident_id = i.id);
    GET DIAGNOSTICS incidents_removed = ROW_COUNT;
    DELETE FROM events e WHERE seq > after AND seq <= last AND time < before
        AND NOT EXISTS (SELECT FROM incidents WHERE ref = e.incident_ref);
    GET DIAGNOSTICS events_removed = ROW_COUNT;
    resume_after := CASE WHEN seen = most THEN last END;
END $$;
"""
MIGRATIONS = (_TABLES + _FUNCTIONS,)

_MIGRATION_LOCK = int.from_bytes(b"mtnd", "big")


def prepare(db: Connection, agency: str) -> None:
    """Make the tables or bring them to the latest format, whole or not at all. Raises Unusable."""
    if format_of(db, agency) == len(MIGRATIONS):
        return
    if db.value("SELECT current_setting('server_encoding')") != "UTF8":
        raise Unusable("the database's encoding must be UTF8")
    with db.transaction():
        db.rows("SELECT pg_advisory_xact_lock(%s)", _MIGRATION_LOCK)
        for migration in MIGRATIONS[format_of(db, agency) :]:
            db.execute(migration)
        db.rows("DELETE FROM identity")
        db.rows("INSERT INTO identity VALUES (%s, %s)", agency, len(MIGRATIONS))


def format_of(db: Connection, agency: str) -> int:
    """0 for a database that mtnd has not used. Raises Unusable."""
    if not db.value("SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('mtnd', 'identity')"):
        return 0
    [(owner, version)] = db.rows("SELECT agency, format FROM identity")
    if owner != agency:
        raise Unusable(f"the database belongs to agency {owner}, not {agency}; give each its own")
    check_format(version)
    return int(version)


def check_format(version: int) -> None:
    if version > len(MIGRATIONS):
        raise Unusable(
            f"the database has format {version}, and this mtnd reads up to {len(MIGRATIONS)}; "
            "upgrade mtnd"
        )
