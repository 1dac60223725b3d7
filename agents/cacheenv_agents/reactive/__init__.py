"""Caches that react to each request of a timeline."""
