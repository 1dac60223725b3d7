"""Scoring agents on the named tasks' fixed test sets, against shipped bounds and costs."""
