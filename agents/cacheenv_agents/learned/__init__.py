"""Trained policies: the agent ``learned``, policy files, and a module for each kind of model."""
