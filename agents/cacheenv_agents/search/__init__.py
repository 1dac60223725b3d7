"""Agents that search: the Lagrangian heuristic ``priced``, and simulated annealing."""
