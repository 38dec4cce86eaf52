"""A diagonal H: bit strings, each weighted by exp(-2βE)."""
