"""What Redis says of itself."""

from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.redis.link import RefusalError


async def server_info(redis: Redis, section: str) -> list[dict[str, str]]:
    """Of each primary that answers. One is empty where an ACL forbids INFO."""
    replies = await redis.ask_each_primary("INFO", section)
    texts = [b"" if isinstance(one, RefusalError) else one for one in replies if isinstance(one, bytes | RefusalError)]
    if not texts:
        raise replies[0]
    lines = [text.decode(errors="replace").splitlines() for text in texts]
    return [dict(line.split(":", 1) for line in own if ":" in line) for own in lines]


async def eviction_warning(redis: Redis) -> str | None:
    policies = {memory.get("maxmemory_policy", "") for memory in await server_info(redis, "memory")} - {"noeviction"}
    if not policies:
        return None
    # In the alphabet's order, those that put every key at risk come first.
    if not (policy := min(filter(None, policies), default="")):
        return "cannot check Redis's maxmemory-policy without INFO; it must be noeviction, or labels may go unnoticed"
    at_risk = "seen and served posts, stored posts and their deletions"
    if policy.startswith("allkeys"):
        at_risk = "safety labels and viewers' block lists"
    return f"Redis has maxmemory-policy {policy}, so it may drop {at_risk} unnoticed; set it to noeviction"
