"""Partial responses (status 206): one client's for one content in one epoch are one request."""

import numpy as np

_MOST_OPEN = 500_000


class Ranges:
    """The sums of the requests that may still go on.

    Past `_MOST_OPEN` of them, the epochs that the log has left are closed, to save memory.

    Attributes:
        responses, requests: How many of each there were.
        reopened: Whether the log came back to a closed epoch, so that some may count twice.
    """

    def __init__(self) -> None:
        self._open: dict[int, dict[tuple[int, str | int], int]] = {}
        self._closed: set[int] = set()
        self.responses = self.requests = 0
        self.reopened = False

    def add(
        self, epochs: np.ndarray, contents: np.ndarray, clients: list[str | int], sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whether each response begins a request, and that request's bytes so far."""
        totals = []
        keys = zip(contents.tolist(), clients, strict=True)
        for epoch, key, size in zip(epochs.tolist(), keys, sizes.tolist(), strict=True):
            sums = self._open.get(epoch) or self._open.setdefault(epoch, {})
            sums[key] = total = sums.get(key, 0) + size
            totals.append(total)
        so_far = np.minimum(np.array(totals, float), 2.0**62).astype(np.int64)
        begins, present = so_far == sizes, set(np.unique(epochs).tolist())
        self.responses, self.requests = (
            self.responses + len(sizes),
            self.requests + int(begins.sum()),
        )
        self.reopened |= bool(present & self._closed)
        if sum(map(len, self._open.values())) > _MOST_OPEN:
            self._closed |= self._open.keys() - present
            self._open = {epoch: self._open[epoch] for epoch in present}
        return begins, so_far
