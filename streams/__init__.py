"""Everything that moves data: the stages, their tables, the Faust worker and the client."""
