"""The paper's model as immutable values (network, instance, solution), and its verifier."""
