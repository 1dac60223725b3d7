"""The advice as one HTML page, which has no script and needs no other file."""

from collections.abc import Sequence

from cacheenv_train.advice.drawings import as_html, budget_svg, map_svg
from cacheenv_train.advice.wording import Answer, Table, Wording

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Advice on caching</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
  max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-top: 1px solid #ddd; padding-top: 1rem; font-size: 1.25rem }
header p, footer p, figcaption { color: #555; font-size: .9rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal; padding-left: 0 }
figure { margin: 1rem 0 }
svg { max-width: 100%; height: auto }
.map text { font-size: 11px; text-anchor: middle; stroke: white; stroke-width: 3px;
  paint-order: stroke }
.map .rank { font-size: 16px; font-weight: bold; fill: #A84A00; stroke-width: 5px }
.link { stroke: #bbb }
path.upgrade { stroke: #D55E00; stroke-width: 5px }
circle.upgrade { fill: #D55E00 }
.cache { fill: #0072B2 }
.relay, .router { fill: white; stroke: #555 }
</style>
<body>"""


def page_of(
    wording: Wording, basis: Sequence[str], answers: dict[str, Answer], notes: Sequence[str]
) -> str:
    """The page.

    Args:
        wording: Gives the findings and the network, for the drawings.
        basis: The sentences under the title.
        answers: By the name of the method of `Wording` that made each.
        notes: Sentences on how the input was read, for the page's end.
    """
    found = wording.found
    network = wording.network
    upgrades = [upgrade.ends for upgrade in found.upgrades]
    key = "Squares are routers, and hollow nodes have no cache."
    present = map_svg(network, network.storage_bytes.tolist(), upgrades)
    marks = " The table's upgrades are orange." if upgrades else ""
    figures = {"places": _figure(present, f"The present network.{marks} {key}")}
    if found.budget_bytes:
        resized = map_svg(network, found.sizes[found.budget_bytes].storage_bytes, [])
        figures["sizes"] = _figure(resized, f"The advised sizes, by area. {key}") + _figure(
            budget_svg(found, wording.measure), "Each point was played, with sizes of its own."
        )
    parts = [_HEAD, f"<header><h1>Advice on caching</h1>{_paragraphs(basis)}</header>"]
    for name, answer in answers.items():
        parts += [
            f'<section id="{name}"><h2>{as_html(answer.question)}</h2>',
            _paragraphs(answer.sentences),
            _table(answer.table),
            figures.get(name, ""),
            *map(_table, answer.details),
            "</section>",
        ]
    if notes:
        parts.append(f"<footer><h2>How the input was read</h2>{_paragraphs(notes)}</footer>")
    return "\n".join([*filter(None, parts), "</body>\n</html>\n"])


def _paragraphs(sentences: Sequence[str]) -> str:
    return "".join(f"<p>{as_html(each)}</p>" for each in sentences)


def _figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{caption}</figcaption></figure>"


def _table(table: Table) -> str:
    rows = []
    for number, row in enumerate(table):
        tag = "td" if number else "th"
        rows.append(f"<tr>{''.join(f'<{tag}>{as_html(cell)}</{tag}>' for cell in row)}</tr>")
    return f'<div class="table"><table>{"".join(rows)}</table></div>' if rows else ""
