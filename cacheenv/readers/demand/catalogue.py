"""The catalogue of the contents that logs request: their ids, names, sizes and bandwidths."""

import re
import zlib
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cacheenv.readers.delimited import normalized
from cacheenv.readers.demand import values
from cacheenv.support import limits

_PORT = re.compile(r"\.?(:\d+)?$")
_FIRST_CAPACITY = 1024  # In contents.
_UNKNOWN = -1


def in_sample(names: list[str], share: float) -> np.ndarray:
    """For each content, whether a sample of that ``share`` has it, by a hash of its name alone."""
    sums = (zlib.crc32(normalized(name).encode()) for name in names)
    return values.uniform_hash(np.fromiter(sums, np.int64, len(names)) + 1) < share


class SortedContents(NamedTuple):
    """The contents in the order of their names, so that the order of the lines does not matter.

    Attributes:
        names: Their names. Each begins with its site, if the logs have several.
        size_bytes: ``(contents,)``, each one's largest whole response, or without one the largest
            sum of one request's partial responses. Contents without either are left out.
        bandwidth_bps: ``(contents,)``, each one's largest bandwidth, or 0.
        index_of_id: ``(ids,)``, the index in these of each of the `Catalogue`'s ids. Two ids have
            the same index if they turn out to have the same name. It is -1 for one left out.
    """

    names: list[str]
    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    index_of_id: np.ndarray


class Catalogue:
    """Gives contents ids in the order of their first request.

    The arrays are indexed by id, and have spare room at their ends. The caller updates them.

    Attributes:
        whole_bytes: Each content's largest whole response (status 200).
        partial_bytes: Each content's largest sum of one request's partial responses (status 206),
            or of the bytes sent for a request whose size is unknown.
        sized_requests: How many of each content's requests have a size in the log.
        bandwidth_bps: Each content's largest bandwidth.
    """

    def __init__(self) -> None:
        self._ids: dict[str, dict[str, int]] = {}  # By site, and then by path.
        self._count = 0
        self.whole_bytes = np.zeros(_FIRST_CAPACITY, np.int64)
        self.partial_bytes = np.zeros(_FIRST_CAPACITY, np.int64)
        self.sized_requests = np.zeros(_FIRST_CAPACITY, np.int64)
        self.bandwidth_bps = np.zeros(_FIRST_CAPACITY, np.int64)

    @property
    def sites(self) -> list[str]:
        """The sites (virtual hosts) that the logs name, sorted."""
        return sorted(site for site, paths in self._ids.items() if site and paths)

    def ids(self, names: list[str], name_index: np.ndarray, sites: pa.Array | None) -> np.ndarray:
        """The id of each request's content. A content that is new gets the next id.

        Args:
            names: The names of contents, without their sites.
            name_index: ``(requests,)``, each request's index in ``names``.
            sites: Each request's site, or None if the log names none.
        """
        if sites is None:
            return self._ids_at_site("", names, name_index)
        texts, site_index = values.distinct(sites)
        by_site = np.argsort(site_index, kind="stable")
        groups = np.split(by_site, np.cumsum(np.bincount(site_index))[:-1])
        ids = np.empty(len(name_index), np.int64)
        for text, requests in zip(texts, groups, strict=True):
            site = _PORT.sub("", normalized(text).lower(), count=1).removeprefix("-")
            ids[requests] = self._ids_at_site(site, names, name_index[requests])
        return ids

    def sorted_contents(self, size_bytes: int | None) -> SortedContents:
        """All the contents so far, sorted by name. ``size_bytes``, if given, is the size of all."""
        name_of_id = [""] * self._count
        has_several_sites = len(self.sites) > 1
        for site, paths in self._ids.items():
            for path, content_id in paths.items():
                if has_several_sites and site and "://" not in path:
                    name_of_id[content_id] = f"{site}/{path.removeprefix('/')}"
                else:
                    name_of_id[content_id] = path
        names = sorted(set(name_of_id))
        index_of_name = {name: index for index, name in enumerate(names)}
        index_of_id = np.fromiter(map(index_of_name.__getitem__, name_of_id), np.int32, self._count)

        def largest(by_id: np.ndarray) -> np.ndarray:
            by_index = np.zeros(len(names), np.int64)
            np.maximum.at(by_index, index_of_id, by_id[: self._count])
            return by_index

        whole = largest(self.whole_bytes)
        size = np.where(whole > 0, whole, largest(self.partial_bytes))
        size = np.minimum(size, limits.CONTENT_UNITS)
        if size_bytes:
            size[:] = size_bytes
        bandwidth = largest(self.bandwidth_bps)
        if not (is_sized := size > 0).all():
            names = list(compress(names, is_sized))
            index_of_id = np.where(is_sized, np.cumsum(is_sized) - 1, _UNKNOWN)[index_of_id]
        return SortedContents(names, size[is_sized], bandwidth[is_sized], index_of_id)

    def _ids_at_site(self, site: str, names: list[str], name_index: np.ndarray) -> np.ndarray:
        known = self._ids.setdefault(site, {})
        if len(name_index) < len(names):
            used = np.unique(name_index)
        else:  # The same, but quicker for many requests.
            used = np.flatnonzero(np.bincount(name_index))
        ids = np.array([known.get(names[index], _UNKNOWN) for index in used.tolist()])
        for new in np.flatnonzero(ids == _UNKNOWN).tolist():
            content_id = known.setdefault(normalized(names[used[new]]), self._count)
            ids[new] = content_id
            if content_id == self._count:
                self._count += 1
        if self._count > len(self.whole_bytes):
            self.whole_bytes = np.pad(self.whole_bytes, (0, self._count))
            self.partial_bytes = np.pad(self.partial_bytes, (0, self._count))
            self.sized_requests = np.pad(self.sized_requests, (0, self._count))
            self.bandwidth_bps = np.pad(self.bandwidth_bps, (0, self._count))
        id_of_name = np.zeros(len(names), np.int64)
        id_of_name[used] = ids
        return id_of_name[name_index]
