"""A request's client: the first address of ``X-Forwarded-For``, or else the peer. Never a port."""

import re
import zlib
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

IP_ADDRESS = re.compile(
    r"\d{1,3}(\.\d{1,3}){3}(:\d+)?|\[?[\da-fA-F]{0,4}(:[\da-fA-F.]{0,15}){3,7}\]?(:\d+)?|\S*::\S*"
)
UNKNOWN = ("", "-", "unknown", "null")  # How logs and proxies write that they have no address.
AROUND = ' \t"()'  # What may stand around a list of addresses.
# Without brackets, the end of an IPv6 address is surely a port only if it has five digits.
HAS_PORT = r"(\.[\w-]+|\]):\d+$|^[\da-fA-F]*:[\da-fA-F:]*:\d{5}$"
_HOST = re.compile(
    r"\[?((?:::ffff:)?[\w-]++(?:\.[\w-]++)++)\]?(?::\d+)?"
    r"|\[?([\da-fA-F]*+:[\da-fA-F]*+:[\da-fA-F:]*?)(?:\](?::\d+)?|:\d{5})?"
)
_BATCH = 500_000  # How many names wait before they are merged.


def first_address(text: str) -> str:
    """The first host of a list, without its port. Text without a host is returned as it is."""
    items = [item for item in re.split(r",[ +]*", text.strip(AROUND)) if item not in UNKNOWN]
    if items and (match := _HOST.fullmatch(items[0])):
        return match[1] or match[2]
    return items[0] if any(map(IP_ADDRESS.fullmatch, items)) else text


def clients_in(cells: Mapping[str, pa.Array]) -> pa.DictionaryArray:
    """Each request's client, from the cells of the roles ``client`` and perhaps ``forwarded``."""
    column = cells["client"].cast(pa.string())
    if "forwarded" in cells:
        forwarded = pc.ascii_trim(cells["forwarded"].cast(pa.string()), AROUND)
        column = pc.if_else(pc.is_in(forwarded, pa.array(UNKNOWN)), column, forwarded)
    encoded = column.dictionary_encode()
    names = pc.utf8_trim_whitespace(encoded.dictionary)
    text = bytes(names.buffers()[2] or b"")
    if any(mark in text for mark in b":,["):  # Plain IPv4 addresses need nothing more.
        may_have_port = pc.match_substring_regex(names, r"[^:]:\d{4,5}$")
        if not may_have_port.false_count and pc.match_substring_regex(names, HAS_PORT).true_count:
            names = pc.replace_substring_regex(names, r":\d+$", "")
        has_more = pc.match_substring_regex(names, rf"[,\[]|{HAS_PORT}")
        firsts = [first_address(text) for text in names.filter(has_more).to_pylist()]
        names = pc.replace_with_mask(names, has_more, pa.array(firsts, pa.string()))
    return pa.DictionaryArray.from_arrays(encoded.indices, names, safe=False)


def checksums(clients: pa.DictionaryArray) -> np.ndarray:
    """The CRC-32 of each request's client."""
    names = clients.dictionary.cast(pa.binary()).to_numpy(zero_copy_only=False)
    sums = np.fromiter(map(zlib.crc32, names), np.int64, len(names))
    return sums[clients.indices.to_numpy()]


class DistinctClients:
    """Counts the different clients in the blocks of a log."""

    def __init__(self) -> None:
        self._names = [pa.array([], pa.string())]

    def add(self, clients: pa.DictionaryArray) -> None:
        """Add the clients of one block."""
        self._names.append(clients.dictionary)
        # Merging only once the names have doubled keeps the total work linear.
        if sum(map(len, self._names)) > max(_BATCH, 2 * len(self._names[0])):
            self._names = [self._merged()]

    def count(self) -> int:
        """How many there are so far, apart from unknown ones."""
        return int(pc.is_in(self._merged(), pa.array(UNKNOWN)).false_count)

    def _merged(self) -> pa.Array:
        return pa.chunked_array(self._names).unique()
