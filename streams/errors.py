"""Failures of the services that we depend on."""


class UnavailableError(Exception):
    """A service did not do its part; trying again later may help. The message holds no secret."""
