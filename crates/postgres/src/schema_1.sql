-- Version 1 of the tables. It is released, so any change goes into a further file.
-- The collation "C" makes the indexes quick, and lets them serve LIKE '021%'.

CREATE TABLE edr (
    time timestamptz NOT NULL,
    call text COLLATE "C",
    keys text[] NOT NULL,
    stream text NOT NULL,
    event text NOT NULL,
    fields jsonb NOT NULL,
    escaped text[]
) PARTITION BY RANGE (time);
CREATE INDEX ON edr (call);
CREATE INDEX ON edr USING brin (time) WITH (autosummarize = on);

CREATE TABLE trace (
    time timestamptz NOT NULL,
    call text COLLATE "C",
    call_index text,
    level text NOT NULL,
    component text,
    thread text,
    thread_id numeric,
    trace_id text,
    text text NOT NULL,
    account_id text,
    application_id text,
    source text,
    source_name text,
    host text NOT NULL,
    escaped text[]
) PARTITION BY RANGE (time);
CREATE INDEX ON trace (call);
CREATE INDEX ON trace USING brin (time) WITH (autosummarize = on);

CREATE TABLE call (
    call text COLLATE "C" NOT NULL,
    start timestamptz NOT NULL,
    "end" timestamptz NOT NULL,
    calling text COLLATE "C",
    called text COLLATE "C",
    outcome text NOT NULL,
    ring_ms bigint,
    talk_ms bigint,
    records bigint NOT NULL,
    failure text,
    service text,
    connected boolean NOT NULL,
    cause text,
    attempts jsonb NOT NULL,
    escaped text[]
) PARTITION BY RANGE (start);
CREATE INDEX ON call (call);
CREATE INDEX ON call (calling);
CREATE INDEX ON call (called);
CREATE INDEX ON call (start);

-- A clock that is far off makes no partitions of its own.
CREATE TABLE edr_early PARTITION OF edr FOR VALUES FROM (MINVALUE) TO ('2000-01-01Z');
CREATE TABLE edr_late PARTITION OF edr FOR VALUES FROM ('2100-01-01Z') TO (MAXVALUE);
CREATE TABLE trace_early PARTITION OF trace FOR VALUES FROM (MINVALUE) TO ('2000-01-01Z');
CREATE TABLE trace_late PARTITION OF trace FOR VALUES FROM ('2100-01-01Z') TO (MAXVALUE);
CREATE TABLE call_early PARTITION OF call FOR VALUES FROM (MINVALUE) TO ('2000-01-01Z');
CREATE TABLE call_late PARTITION OF call FOR VALUES FROM ('2100-01-01Z') TO (MAXVALUE);

CREATE VIEW n2_edr AS
SELECT
    time AS event_timestamp,
    array_to_string(keys, ',') AS session_id,
    call AS first_instance_guid,
    event AS type,
    fields AS edr
FROM edr;

-- Where a daemon has found that the database lost records which it had confirmed.
CREATE TABLE callbook_gap (
    node text NOT NULL,
    origin text NOT NULL,
    count bigint NOT NULL,
    noticed timestamptz NOT NULL DEFAULT now(),
    loaded_after timestamptz,
    loaded_before timestamptz NOT NULL,
    PRIMARY KEY (origin, count)
);

-- The rest is Callbook's own. Its times are milliseconds since 1970.

CREATE TABLE callbook_version (version integer NOT NULL);
INSERT INTO callbook_version VALUES (1);

CREATE TABLE callbook_origin (
    origin text PRIMARY KEY,
    node text NOT NULL,
    count bigint NOT NULL DEFAULT 0,
    checksum bigint NOT NULL DEFAULT 0,
    loaded timestamptz
);

CREATE TABLE callbook_pending (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    records bigint NOT NULL,
    are_indexes boolean[] NOT NULL,
    names text[] NOT NULL,
    firsts_ms bigint[] NOT NULL,
    lasts_ms bigint[] NOT NULL
);

CREATE TABLE callbook_span (
    name text COLLATE "C" NOT NULL,
    kind smallint NOT NULL,
    first_ms bigint NOT NULL,
    last_ms bigint NOT NULL,
    row_start_ms bigint,
    row_end_ms bigint,
    row_records bigint
);
CREATE INDEX ON callbook_span (name, kind, first_ms);
CREATE INDEX ON callbook_span (last_ms);
CREATE INDEX ON callbook_span (kind) WHERE kind = 3;

CREATE TABLE callbook_link (
    index text COLLATE "C" NOT NULL,
    time_ms bigint NOT NULL,
    call text COLLATE "C" NOT NULL,
    first_ms bigint,
    last_ms bigint
);
CREATE INDEX ON callbook_link (index, time_ms);
CREATE INDEX ON callbook_link (call, time_ms);
CREATE INDEX ON callbook_link (time_ms);

-- Multiplying an interval would round, far from 1970.
CREATE FUNCTION callbook_time(ms bigint) RETURNS timestamptz LANGUAGE sql STABLE
AS 'SELECT to_timestamp(ms / 1000) + ms % 1000 * interval ''1 millisecond''';

-- Adds the records that another schema of Callbook's has and this one lacks, and returns how many.
-- Streams and hosts are not compared, since files do not always say them.
CREATE FUNCTION callbook_refill(other text) RETURNS bigint LANGUAGE plpgsql SET search_path FROM CURRENT AS $refill$
DECLARE
    part record;
    kind record;
    added bigint;
    total bigint := 0;
BEGIN
    FOR part IN
        SELECT parent.relname AS parent, child.relname AS name,
            pg_get_expr(child.relpartbound, child.oid) AS bounds, obj_description(child.oid, 'pg_class') AS mark
        FROM pg_inherits JOIN pg_class AS parent ON parent.oid = inhparent JOIN pg_class AS child ON child.oid = inhrelid
        WHERE inhparent IN (format('%I.edr', other)::regclass, format('%I.trace', other)::regclass)
    LOOP
        BEGIN
            EXECUTE format('CREATE TABLE %I PARTITION OF %I %s', part.name, part.parent, part.bounds);
            EXECUTE format('COMMENT ON TABLE %I IS %L', part.name, part.mark);
        EXCEPTION WHEN duplicate_table OR invalid_object_definition THEN
            NULL; -- That day has its partition.
        END;
    END LOOP;

    FOR kind IN
        SELECT * FROM (VALUES
            ('edr', 'jsonb_build_array(keys, event, fields)', 'time, call, keys, stream, event, fields, escaped'),
            ('trace', 'jsonb_build_array(call, text)', 'time, call, call_index, level, component, thread, thread_id,
                trace_id, text, account_id, application_id, source, source_name, host, escaped')
        ) AS kinds (name, content, columns)
    LOOP
        EXECUTE format(
            'INSERT INTO %2$I (%4$s) SELECT %4$s FROM (
                SELECT *, %3$s AS content, row_number() OVER (PARTITION BY time, %3$s) AS nth FROM %1$I.%2$I
            ) AS theirs LEFT JOIN (
                SELECT time, %3$s AS content, count(*) AS copies FROM %2$I
                WHERE time BETWEEN (SELECT min(time) FROM %1$I.%2$I) AND (SELECT max(time) FROM %1$I.%2$I) GROUP BY 1, 2
            ) AS ours USING (time, content) WHERE nth > coalesce(copies, 0)',
            other, kind.name, kind.content, kind.columns);
        GET DIAGNOSTICS added = ROW_COUNT;
        total := total + added;
    END LOOP;

    EXECUTE format(
        'INSERT INTO callbook_link (index, time_ms, call)
        SELECT index, time_ms, call FROM %I.callbook_link EXCEPT SELECT index, time_ms, call FROM callbook_link',
        other);
    EXECUTE format(
        'INSERT INTO callbook_pending (records, are_indexes, names, firsts_ms, lasts_ms)
        SELECT count(*), array_agg(is_index), array_agg(name), array_agg(first_ms), array_agg(last_ms) FROM (
            SELECT *, row_number() OVER (ORDER BY first_ms) / 10000 AS entry FROM (
                SELECT kind = 2 AS is_index, name, first_ms, last_ms FROM %1$I.callbook_span
                UNION ALL SELECT true, index, time_ms, time_ms FROM %1$I.callbook_link
            ) AS names
        ) AS numbered GROUP BY entry ORDER BY entry',
        other);
    RETURN total;
END
$refill$;
