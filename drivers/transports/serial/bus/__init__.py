"""One port for many packs. One owner polls each in turn, or only listens where another master asks."""
