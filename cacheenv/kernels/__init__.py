"""Compiled code, which sees only arrays. Callers check their input first."""
