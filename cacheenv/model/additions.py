"""What the model can have beyond the paper's. Each changes a price or a capacity."""

from collections.abc import Iterable

FETCHES, DELAY_LIMIT, SERVICE_RATES = ADDITIONS = ("fetches", "a delay limit", "service rates")

Additions = frozenset[str]


def in_words(additions: Iterable[str]) -> str:
    """Some additions, as a message names them."""
    return " and ".join(name for name in ADDITIONS if name in additions)
