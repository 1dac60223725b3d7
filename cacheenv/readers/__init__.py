"""Readers of users' files: network maps, demand (logs and tables), and the copies held now."""
