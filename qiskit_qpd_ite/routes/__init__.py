"""The ways to get the data, a folder each. None imports another."""
