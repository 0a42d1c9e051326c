-- Your table may have other names and more columns.
CREATE TABLE blocks (
    id         bigserial PRIMARY KEY,
    blocker_id bigint NOT NULL,
    blocked_id bigint NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (blocker_id, blocked_id)
);

-- Without this, a delete names only the row's id, and not whose block it was.
ALTER TABLE blocks REPLICA IDENTITY FULL;
CREATE PUBLICATION feedsieve_blocks FOR TABLE blocks;
GRANT SELECT ON blocks TO debezium;
