"""Caches that react to each request: the rules and their accounting, and two data structures."""
