"""Which column of a demand file has which role, such as the content, the size or the time.

The columns' names give the candidates. Where several fit, the values in the first rows decide.
``id``, ``key`` or ``name`` is the content only if it does not number the rows, and a value comes
again with its size. ``host`` is the site if it holds a few domain names, and else the client.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from cacheenv.readers.delimited import (
    Candidate,
    FileColumn,
    field_indices,
    folded,
    missing_column,
    named_column,
    normalized,
    ranked_columns,
)
from cacheenv.readers.demand.clients import IP_ADDRESS, first_address
from cacheenv.readers.demand.lookalikes import OPERATION_NAMES, are_methods, unused_column_warning
from cacheenv.readers.demand.times import EARLIEST_S, unix_time
from cacheenv.readers.demand.values import MISSING
from cacheenv.support.checks import InputError, shown

_VAGUE = ("name", "id", "key")  # These may as well number the rows, or name a user.
_HEADERS = {
    "content": (
        "content contentid contentname url uri requesturi csuristem path file filename object "
        "objectid item video title request clientrequesturi clientrequestpath requesturl "
        "requestpath urloriginal urlpath csuri objid obj objectkey objectname cachekey "
        f"hashedpathquery hashedhostpathquery lbn {' '.join(_VAGUE)}"
    ),
    "router": "router accessrouter routerid node pop site location edge city",
    "requests": "requests requestcount numrequests count hits views downloads demand",
    "size": (
        "size contentsize filesize objectsize responsesize bytes bodybytessent bytessent sc "
        "contentlength length mb gb objsize edgeresponse edgeresponsebody httpresponsebody "
        "response responsebody body"
    ),
    "bandwidth": "bandwidth bitrate rate bw mbps",
    "time": (
        "timestamp datetime time timelocal timeiso8601 unixtime ts edgestarttimestamp relativeunix "
        "msec starttime eventtime unix"
    ),
    "date": "date",
    "client": (
        "client clientip remoteaddr remotehost cip ip ipaddress host user userid remoteip "
        "clientaddr clientaddress clientid remoteaddress sourceip srcip"
    ),
    "method": (
        "method requestmethod httpmethod csmethod verb clientrequestmethod "
        f"httprequestmethod httpverb {' '.join(OPERATION_NAMES)}"
    ),
    "status": (
        "status statuscode httpstatus scstatus responsecode response code edgeresponsestatus "
        "responsestatus httpstatuscode responsestatuscode httpresponsecode elbstatuscode"
    ),
    "site": (
        "vhost virtualhost xhostheader cshost httphost clientrequesthost requesthost servername "
        "domain urldomain ssitename"
    ),
    "query": (
        "query querystring args queryargs uriquery urlquery requestquery csuriquery "
        "clientrequestquery"
    ),
    "forwarded": (
        "xforwardedfor httpxforwardedfor csxforwardedfor requestxforwardedfor forwardedfor xff "
        "proxyaddxforwardedfor xrealip httpxrealip"
    ),
    "count": "opcount operationcount",
    "sent": "",  # The bytes of the response, which stand in for a size of -1.
}
# These names come first in a file that has all of a row's, and otherwise after those above.
_VENDORS = {
    "Traefik": "status=DownstreamStatus size=DownstreamContentSize client=ClientHost time=StartUTC",
    "Google Cloud": (
        "content=httpRequest.requestUrl size=httpRequest.responseSize status=httpRequest.status "
        "client=httpRequest.remoteIp method=httpRequest.requestMethod"
    ),
    "Meta's key-value traces": "time=op_time method=op count=op_count",
    "Meta's CDN traces": "content=cacheKey size=objectSize sent=responseSize",
    "MovieLens": "content=movieId client=userId time=timestamp",
}
_VENDOR_ROWS = [dict(pair.split("=") for pair in row.split()) for row in _VENDORS.values()]
ROLES = {
    role: names.split() + [folded(row[role]) for row in _VENDOR_ROWS if role in row]
    for role, names in _HEADERS.items()
}
"""For each role in a demand file, the column names that mean it, best first."""

_WITH_QUERY = ("request", "requesturi", "clientrequesturi")  # These contents include their query.
_WITHOUT_QUERY = ("uri", "path", "csuristem", "urlpath")  # These may not, despite a stray "?".
_DOMAIN = re.compile(r"[\w-]+(\.[\w-]+)*\.[a-zA-Z][\w-]*(:\d+)?")
_SERVER_COLUMN = re.compile("serv|dest|dst|origin|upstream|edge|^s-ip")
_NEEDS_UNIT = ("response", "responsebody", "body")  # These are sizes only as in response_bytes.
# What a nested field may describe in place of the request, as upstream.status does.
_UNRELATED_OBJECTS = ("header", "upstream", "server", "origin", "agent", "resource.labels")
_NESTED_RANK = 1000  # Added to the rank of a field that matches only by its innermost name.
_DATE_TRIALS = 20  # How many cells are tried to see whether a column holds dates.
_ROWS_PER_SITE = 10  # A host column with a name for this many rows or more holds sites.
_FEW_ROWS = 4  # Up to this many rows, it says nothing that no content is requested twice.
_LONGEST_ROW_NUMBER = 19  # In digits.
_SAME_SIZE_SHARE = 0.75  # How many of a content's repeated requests must repeat a size.


class ColumnChooser:
    """Gives roles to a file's columns, by their names and by the values in its first rows.

    Args:
        fields: The name of every column.
        rows: The cells of the file's first records.
        nodes: The names of the network's nodes.

    Attributes:
        columns: The column of each role so far.
        warnings: The choices that stay in doubt.
    """

    def __init__(
        self, fields: Sequence[str], rows: Sequence[Sequence[str]], nodes: Collection[str]
    ) -> None:
        self._fields = fields
        self._rows = rows
        self._nodes = nodes
        self._given: Collection[str] = ()
        self.columns: dict[str, FileColumn] = {}
        self.warnings: list[str] = []

    def assign(self, defaults: Mapping[str, str], given: Mapping[str, str]) -> None:
        """Assign the columns that are known in advance, each by its name or its position.

        Args:
            defaults: By role, the columns that the format defines.
            given: By role, the columns that the user chose. These take precedence.
        """
        self._given = given.keys()
        for role, wanted in {**defaults, **given}.items():
            if (column := named_column(self._fields, role, wanted)) is None:
                raise InputError(missing_column(self._fields, wanted))
            self.columns[role] = column
        taken = field_indices(self.columns[role] for role in given)
        for role in defaults.keys() - given.keys():
            # A request line gives both the content and the method, so those may share a column.
            if self.columns[role].field_index in taken and role not in ("content", "method"):
                del self.columns[role]

    def infer(self, may_be_table: bool) -> None:
        """Find columns for the other roles. Only a table can have one that counts requests."""
        self._assign_vendors_names()
        self._take_best("count", self._candidates("count"))
        if may_be_table and "count" not in self.columns:
            self._take_best("requests", self._candidates("requests"))
        for role in ("size", "bandwidth", "status", "date"):
            self._take_best(role, self._candidates(role))
        self._take_best("method", [*filter(self._may_be_method, self._candidates("method"))])
        self._take_best("time", self._time_candidates())
        if "date" in self.columns and "time" not in self.columns:
            self.columns["time"] = self.columns.pop("date")
        is_log = "time" in self.columns and "requests" not in self.columns
        routers = self._candidates("router")
        sites = [each for each in routers if is_log and self._holds_domains(each.column)]
        self._take_best("router", [each for each in routers if each not in sites])
        if is_log:
            self._take_best("site", self._candidates("site") + sites)
            self._choose_client()
        self._choose_content(is_log)
        if is_log and "content" in self.columns:
            self._choose_query()
            self._choose_sent()

    def finish(self) -> None:
        """Settle a log's client, and warn of the unused columns that look like a role it lacks."""
        columns = self.columns
        if "client" in self._given and "forwarded" not in self._given:
            columns.pop("forwarded", None)
        if "forwarded" in columns and "client" not in columns:
            forwarded = columns.pop("forwarded")
            if self._distinct(forwarded):
                columns["client"] = forwarded
        lacking = ROLES.keys() - columns.keys()
        if not self._may_lack_query():
            lacking.discard("query")
        if any(" HTTP/" in value for value in self.values(columns["content"])):
            lacking.discard("method")
        for column in self.unused():
            if warning := unused_column_warning(self._name(column), self.values(column), lacking):
                self.warnings.append(warning)

    def unused(self) -> list[FileColumn]:
        """The columns that have no role."""
        used = field_indices(self.columns.values())
        return [FileColumn(index, None) for index in range(len(self._fields)) if index not in used]

    def values(self, column: FileColumn) -> list[str]:
        """A column's cells in the first rows."""
        index = column.field_index
        return [row[index].strip() if index < len(row) else "" for row in self._rows]

    def _assign_vendors_names(self) -> None:
        """Fill the free roles from the row of `_VENDORS` that the file's fields match."""
        free = {self._name(column): column for column in self.unused()}
        for row in _VENDOR_ROWS:
            if all(name in self._fields for name in row.values()):
                found = {role: free[name] for role, name in row.items() if name in free}
                self.columns = found | self.columns

    def _may_be_method(self, candidate: Candidate) -> bool:
        """Whether a column can be the method. One called ``op`` may hold unknown codes."""
        is_vague = _matched_name("method", candidate) in OPERATION_NAMES
        return not is_vague or are_methods(self.values(candidate.column))

    def _may_lack_query(self) -> bool:
        """Whether the contents may be without their queries, going by their name and values."""
        content = self.columns["content"]
        name = folded(self._name(content))
        text = "\n".join(self.values(content))
        if name in _WITH_QUERY or " HTTP/" in text:
            return False
        return name in _WITHOUT_QUERY or "?" not in text

    def _choose_query(self) -> None:
        """Give paths their queries: from a column of those, or one that has both."""
        paths = self.values(self.columns["content"])
        if "query" in self.columns or "/" not in "".join(paths) or not self._may_lack_query():
            return
        for other in () if "content" in self._given else self._named("content"):
            pairs = zip(paths, self.values(other.column), strict=True)
            if any(path and f"{path}?" in whole for path, whole in pairs):
                self.columns["content"] = other.column
                return
        self._take_best("query", self._candidates("query"))

    def _choose_sent(self) -> None:
        """Where sizes are -1, let the next best column for the size stand in."""
        if "size" in self.columns and "-1" in self.values(self.columns["size"]):
            for other in self._named("size")[:1]:
                self.columns.setdefault("sent", other.column)

    def _candidates(self, role: str) -> list[Candidate]:
        """The columns that `_named` gives, unless the role is filled."""
        return [] if role in self.columns else self._named(role)

    def _named(self, role: str) -> list[Candidate]:
        """The free columns whose names could mean a role, best first.

        A nested field such as ``request.uri`` may match by its innermost name, but ranks after
        all that match by their whole name.
        """
        inner_names = [_innermost_name(field, role) for field in self._fields]
        found = ranked_columns(self._fields, role, ROLES[role])
        for rank, column in ranked_columns(inner_names, role, ROLES[role]):
            found.append(Candidate(rank + _NESTED_RANK, column))
        taken = field_indices(self.columns.values())
        candidates = []
        for each in found:
            if each.column.field_index in taken:
                continue
            taken.add(each.column.field_index)
            if role != "size" or each.column.unit or _matched_name(role, each) not in _NEEDS_UNIT:
                candidates.append(each)
        return candidates

    def _take_best(self, role: str, found: list[Candidate]) -> None:
        """Give a role to the first candidate. A tie is an error, unless both hold the same."""
        if len(found) > 1 and found[0].rank == found[1].rank:
            first = found[0].column
            second = found[1].column
            are_same = first.unit == second.unit and self.values(first) == self.values(second)
            if not (self._rows and are_same):
                raise self._ambiguity(role, first, second)
        if found:
            self.columns[role] = found[0].column

    def _ambiguity(self, role: str, first: FileColumn, second: FileColumn) -> InputError:
        """The error for two columns that could each fill a role."""
        is_same_name = self._name(first) == self._name(second)
        example = second.field_index + 1 if is_same_name else self._name(second)
        return InputError(
            f"both {shown(self._name(first))} and {shown(self._name(second))} could be the {role}. "
            f"Choose, as in --columns {role}={example}."
        )

    def _name(self, column: FileColumn) -> str:
        return self._fields[column.field_index]

    def _distinct(self, column: FileColumn) -> set[str]:
        return set(self.values(column)).difference(MISSING)

    def _unrecognised(self) -> list[FileColumn]:
        """The columns that have no role, and whose names suggest none."""
        known = field_indices(self.columns.values())
        for role, names in ROLES.items():
            known |= field_indices(
                each.column for each in ranked_columns(self._fields, role, names)
            )
        return [FileColumn(index, None) for index in range(len(self._fields)) if index not in known]

    def _time_candidates(self) -> list[Candidate]:
        """The candidates for the time, best first.

        A name with a unit, such as ``time_ms``, may be a duration, so it ranks just after the
        same name without one. Columns that hold dates exclude the others, unless the date has a
        column of its own.
        """
        found = [
            Candidate(2 * rank + bool(column.unit), column)
            for rank, column in self._candidates("time")
        ]
        if "date" not in self.columns:
            found = [each for each in found if self._holds_dates(each.column)] or found
        return sorted(found, key=lambda candidate: candidate.rank)

    def _holds_dates(self, column: FileColumn) -> bool:
        """Whether a column's first readable time is a plausible date for a log."""
        for value in self.values(column)[:_DATE_TRIALS]:
            with suppress(ValueError):
                return unix_time(value, None) >= EARLIEST_S
        return False

    def _holds_domains(self, column: FileColumn) -> bool:
        """Whether a column holds only domain names, none of which is the name of a node."""
        values = self._distinct(column)
        return bool(values) and all(
            _DOMAIN.fullmatch(value) and normalized(value) not in self._nodes for value in values
        )

    def _holds_client_addresses(self, column: FileColumn) -> bool:
        """Whether a column holds several IP addresses, and its name is not that of a server's."""
        values = self._distinct(column)
        return (
            len(values) > 1
            and all(map(IP_ADDRESS.fullmatch, values))
            and not _SERVER_COLUMN.search(self._name(column).lower())
        )

    def _holds_forwarded(self, column: FileColumn) -> bool:
        """Whether a column holds addresses, and its name suggests ``X-Forwarded-For``."""
        if not re.search("forwarded(for|$)|xff", folded(self._name(column))):
            return False
        return any(IP_ADDRESS.fullmatch(first_address(text)) for text in self._distinct(column))

    def _choose_client(self) -> None:
        """Choose the client's column by its name, or else as one that holds IP addresses."""
        named = [each.column for each in self._candidates("forwarded")]
        for column in [*named, *filter(self._holds_forwarded, self.unused())]:
            self.columns.setdefault("forwarded", column)
        found = self._candidates("client")
        addresses = [*filter(self._holds_client_addresses, self._unrecognised())]
        if host := self._free_host_column():  # It is the client in some logs, the site in others.
            others = [each for each in found if each.column.field_index != host.field_index]
            rivals = [each.column for each in others] + addresses
            if "client" in self.columns:
                rivals.append(self.columns["client"])
            if self._host_is_site(host, rivals):
                found = others
                self.columns.setdefault("site", host)
                if not rivals and "router" not in self.columns:
                    self.warnings.append(
                        f"{shown(self._name(host))} is taken as the site, since it has few "
                        "names. If it is the client, add --columns client=host."
                    )
        if not found and "client" not in self.columns:
            found = [Candidate(0, column) for column in addresses]
        found = [each for each in found if len(self._distinct(each.column)) > 1] or found
        if "router" not in self.columns:
            self._take_best("client", found)
        elif found:  # The client does not pick the router here, so a tie matters little.
            self.columns["client"] = found[0].column

    def _free_host_column(self) -> FileColumn | None:
        """The first column called ``host`` that has no role yet."""
        taken = field_indices(self.columns.values())
        for index, field in enumerate(self._fields):
            if folded(field.rpartition(".")[2]) == "host" and index not in taken:
                return FileColumn(index, None)
        return None

    def _host_is_site(self, host: FileColumn, rivals: list[FileColumn]) -> bool:
        """Whether ``host`` holds few domain names, or fewer than a rival column for the client."""
        count = len(self._distinct(host))
        most_of_rivals = max((len(self._distinct(rival)) for rival in rivals), default=0)
        has_few = count < most_of_rivals or count <= 1 + len(self._rows) // _ROWS_PER_SITE
        return has_few and self._holds_domains(host)

    def _choose_content(self, is_log: bool) -> None:
        """Choose the content's column. Among vague names such as ``id``, the values decide."""
        found = self._candidates("content")
        if not found or _matched_name("content", found[0]) not in _VAGUE:
            self._take_best("content", found)
            return
        columns = [each.column for each in found]
        columns = [column for column in columns if not self._numbers_the_rows(column)] or columns
        if not is_log and found[0].column in columns:
            self.columns["content"] = found[0].column
            return
        likely = [column for column in columns if self._recurs_with_its_size(column)]
        if is_log and len({len(self._distinct(column)) for column in likely}) > 1:
            raise self._ambiguity("content", likely[0], likely[1])
        chosen = (likely or columns)[0]
        if is_log and not likely and len(self._distinct(chosen)) == len(self._rows) > _FEW_ROWS:
            for other in filter(self._recurs_with_its_size, self._unrecognised()):
                raise self._ambiguity("content", chosen, other)
            if self._numbers_the_rows(chosen):
                self.warnings.append(
                    f"the content is taken from {shown(self._name(chosen))}, which may "
                    "only number the rows. If so, name another with --columns content=HEADER."
                )
        self.columns["content"] = chosen

    def _numbers_the_rows(self, column: FileColumn) -> bool:
        """Whether a column holds whole numbers that strictly rise, or strictly fall."""
        values = self.values(column)
        are_whole = all(
            value.isascii() and value.isdecimal() and len(value) <= _LONGEST_ROW_NUMBER
            for value in values
        )
        if len(values) < 2 or not are_whole:
            return False
        numbers = [*map(int, values)]
        rising = sorted(set(numbers))
        return numbers in (rising, rising[::-1])

    def _recurs_with_its_size(self, column: FileColumn) -> bool:
        """Whether a column behaves like contents: values recur, mostly with an earlier size."""
        if "size" not in self.columns or len(self._distinct(column)) < 2:
            return False
        sizes_seen: defaultdict[str, set[str]] = defaultdict(set)
        repeats = 0
        repeats_with_size = 0
        sizes = self.values(self.columns["size"])
        for value, size in zip(self.values(column), sizes, strict=True):
            repeats += value in sizes_seen
            repeats_with_size += size in sizes_seen[value]
            sizes_seen[value].add(size)
        return repeats > 0 and repeats_with_size >= _SAME_SIZE_SHARE * repeats


def _matched_name(role: str, candidate: Candidate) -> str:
    """Which of the role's names in `ROLES` a candidate matches."""
    return ROLES[role][candidate.rank % _NESTED_RANK]


def _innermost_name(field: str, role: str) -> str:
    """A nested field's last name, such as ``uri`` of ``request.uri``.

    It is empty if the field is not nested, or is within an object that describes something else.
    """
    *outer, last = field.lower().split(".")
    unrelated = {"size": (*_UNRELATED_OBJECTS, "request"), "forwarded": ("upstream", "resp")}
    if not outer or any(
        word in ".".join(outer) for word in unrelated.get(role, _UNRELATED_OBJECTS)
    ):
        return ""
    return last
