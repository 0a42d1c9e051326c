"""Reads files as people save them, within bounded memory."""
