"""The stages. They know nothing of Faust: the worker and `feedsieve filter` call the same ones."""
