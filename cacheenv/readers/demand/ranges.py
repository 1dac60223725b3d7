"""HTTP range requests, whose partial responses (status 206) are grouped into whole requests."""

import numpy as np

_MOST_OPEN = 500_000
_MOST_BYTES = 2.0**62  # A sum is capped here, to fit in 64 bits.


class RangeRequests:
    """Groups one client's partial responses for one content in one epoch into one request.

    It keeps the bytes so far of every request that may still go on. Once there are more than
    `_MOST_OPEN`, it closes the epochs that the log has left, to save memory.

    Attributes:
        responses: How many partial responses were added.
        requests: How many requests they make.
        reopened: Whether the log came back to a closed epoch, so that some may count twice.
    """

    def __init__(self) -> None:
        # The bytes so far, by epoch, and then by content and client.
        self._open: dict[int, dict[tuple[int, str | int], int]] = {}
        self._closed_epochs: set[int] = set()
        self.responses = 0
        self.requests = 0
        self.reopened = False

    def add(
        self, epochs: np.ndarray, contents: np.ndarray, clients: list[str | int], sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add partial responses, in the log's order.

        Args:
            epochs: ``(responses,)``, each one's epoch.
            contents: ``(responses,)``, its content's id.
            clients: Its client's name, or the index of a node that stands in for that.
            sizes: ``(responses,)``, its bytes.

        Returns:
            For each response, whether it is the first of its request, and the bytes of that
            request up to and including it.
        """
        totals = []
        firsts = []
        keys = zip(contents.tolist(), clients, strict=True)
        for epoch, key, size in zip(epochs.tolist(), keys, sizes.tolist(), strict=True):
            sums = self._open.get(epoch) or self._open.setdefault(epoch, {})
            firsts.append(key not in sums)
            total = sums.get(key, 0) + size
            sums[key] = total
            totals.append(total)
        bytes_so_far = np.minimum(np.array(totals, float), _MOST_BYTES).astype(np.int64)
        is_first = np.array(firsts)
        self.responses += len(sizes)
        self.requests += int(is_first.sum())
        current_epochs = set(np.unique(epochs).tolist())
        self.reopened |= bool(current_epochs & self._closed_epochs)
        if sum(map(len, self._open.values())) > _MOST_OPEN:
            self._closed_epochs |= self._open.keys() - current_epochs
            self._open = {epoch: self._open[epoch] for epoch in current_epochs}
        return is_first, bytes_so_far
