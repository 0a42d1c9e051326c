-- Your table may have other names and more columns.
CREATE TABLE posts (
    id                 bigint PRIMARY KEY,
    author_id          bigint NOT NULL,
    body               text,
    created_at         timestamptz NOT NULL DEFAULT now(),
    has_media          boolean,
    repost_of_id       bigint,
    quote_of_id        bigint,
    reply_to_id        bigint,
    mentioned_user_ids bigint[],
    other_texts        text[],
    tags               text[],
    labels             text[]
);

-- Without this, an update leaves out any long value that it did not change.
ALTER TABLE posts REPLICA IDENTITY FULL;
CREATE PUBLICATION feedsieve_posts FOR TABLE posts;
GRANT SELECT ON posts TO debezium;
