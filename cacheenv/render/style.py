"""The colours and the escaping of text that all figures share."""

from cacheenv.support.checks import printable

PART_COLOURS = {
    "caching_j": "#0072B2",
    "fetching_j": "#56B4E9",
    "transmission_j": "#D55E00",
    "penalty_j": "#7B3294",
}
"""The colour of each part of the cost."""
PART_WORDS = {
    "caching_j": "caching",
    "fetching_j": "fetching",
    "transmission_j": "transmission",
    "penalty_j": "lateness",
}
"""What every picture calls each of them."""


def plain(text: str) -> str:
    """A user's name escaped for Matplotlib, so that ``$`` starts no formula."""
    return printable(text).replace("$", r"\$")
