"""The Redis user that docs/operating/security.md gives for `compare --live`, on a cluster."""

from feedsieve.config import load_settings
from feedsieve.streams.comparison.past_tables import ReadOnlyRedis

RULES = ("~test-*", "+get", "+mget", "+getrange", "+hgetall", "+cluster|slots", "+asking")


async def test_it_finds_every_shard(cluster, feedsieve_variables):
    for node in cluster.nodes:
        node.ask("ACL", "SETUSER", "reader", "on", ">password", *RULES)
    url = cluster.url.replace("://", "://reader:password@")
    async with ReadOnlyRedis(load_settings(environ=feedsieve_variables | {"FEEDSIEVE_REDIS_URL": url})) as redis:
        keys = redis.target_keys("labels:post", range(100))
        assert (redis.is_cluster, await redis.values(keys)) == (True, dict.fromkeys(keys))
