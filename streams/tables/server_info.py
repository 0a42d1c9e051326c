"""What Redis says of itself."""

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.tables.connection import Redis


async def server_info(redis: Redis, section: str) -> dict[str, str]:
    """Empty where an ACL forbids INFO."""
    try:
        text = await redis.one("INFO", section)
    except UnavailableError:
        if redis.problem:
            raise
        return {}
    return dict(line.split(":", 1) for line in text.decode(errors="replace").splitlines() if ":" in line)


async def eviction_warning(redis: Redis) -> str | None:
    memory = await server_info(redis, "memory")
    if not (policy := memory.get("maxmemory_policy")):
        return "cannot check Redis's maxmemory-policy without INFO; it must be noeviction, or labels may go unnoticed"
    if policy == "noeviction":
        return None
    at_risk = "safety labels and viewers' block lists" if policy.startswith("allkeys") else "seen and served posts"
    return f"Redis has maxmemory-policy {policy}, so it may drop {at_risk} unnoticed; set it to noeviction"
