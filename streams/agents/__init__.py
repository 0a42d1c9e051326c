"""The Faust agents, and how they are fed and their work is committed."""
