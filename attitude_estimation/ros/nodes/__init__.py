"""The nodes, one a file. Start with `base`, which they all extend."""
