"""Opens a `Scenario` that release 1.1 pickled, whose classes and attributes have since changed.

Importing this module gives the kernels' modules the old class names that such a pickle looks up.
"""

from typing import Any

from cacheenv.engine.timeline.batch import drawn_feed
from cacheenv.kernels import drawing, starting, timelines

_RENAMED_ATTRIBUTES = {"like": "template", "_like": "_template", "_draws": "_distribution"}


class _OldArrays:
    """Stands in for a named tuple of the kernels whose layout may have changed."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "_OldArrays":
        old = super().__new__(cls)
        old.fields = fields
        return old


vars(drawing)["Draws"] = drawing.DemandDistribution
vars(starting)["Pool"] = _OldArrays
vars(timelines)["Feed"] = _OldArrays


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The pickled attributes of a source of demand, in today's form.

    Old arrays for the kernels are left out, and are packed again when they are needed.
    """
    current = {
        _RENAMED_ATTRIBUTES.get(name, name): value
        for name, value in state.items()
        if not isinstance(value, _OldArrays)
    }
    if "_draws" in state and "feed" in state:  # Only its feed says how to draw a timeline.
        *_, drift, history, all_epochs = state["feed"].fields
        current["feed"] = drawn_feed(drift, history, all_epochs - history)
    return current
