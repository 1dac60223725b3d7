"""The paper's heuristics, and other agents that judge each content on its own."""
