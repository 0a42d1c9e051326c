"""The hydrators that add facts for several filters. One that serves a single filter lies beside that filter."""
