"""The additions: optional features beyond the paper's model, each a new cost or capacity.

They are the energy of fetching a copy, a penalty for flows above a delay limit (Section II-C), and
the number of flows that a node can serve (M in constraint (4b)).
"""

from collections.abc import Iterable

# Messages show these strings, and policy files store them.
FETCHES = "fetches"
DELAY_LIMIT = "a delay limit"
SERVICE_RATES = "service rates"
ADDITIONS = (FETCHES, DELAY_LIMIT, SERVICE_RATES)

Additions = frozenset[str]


def in_words(additions: Iterable[str]) -> str:
    """The names of some additions, joined for a message."""
    return " and ".join(name for name in ADDITIONS if name in additions)
