"""The messages of complex echoes, whose sidelobes reach every cell."""
