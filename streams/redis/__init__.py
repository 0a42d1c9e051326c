"""How commands reach Redis: one server, the primary that Sentinel names, or a cluster."""
