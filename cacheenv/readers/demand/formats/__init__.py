"""The formats of logs. Each is a `Format`, and the first in `TEXT_FORMATS` to match is used."""

from cacheenv.readers.demand.formats.base import Format
from cacheenv.readers.demand.formats.delimited_text import DelimitedText
from cacheenv.readers.demand.formats.json_lines import JsonLines
from cacheenv.readers.demand.formats.patterns import PatternLog
from cacheenv.readers.demand.formats.w3c import W3c

TEXT_FORMATS: tuple[type[Format], ...] = (JsonLines, PatternLog, W3c, DelimitedText)
