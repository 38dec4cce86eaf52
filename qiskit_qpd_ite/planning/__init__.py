"""The choice of route, its price, and all advice. Nothing else names a route."""
