"""The notebook runs, and is stored with the outputs of a whole run.

To store it again: ``jupyter execute --inplace examples/tour.ipynb``.
"""

import ast
import json
import re

import joblib

from conftest import ROOT, needs_train

NOTEBOOK = json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))
CELLS = [cell for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code"]
SHORT = {"ROUND_STEPS": 1, "MOST_ROUNDS": 1, "EPISODES": 2}


def shown_by(cell, names):
    """Run a cell, and return the value of its last line, as a kernel does."""
    *statements, last = ast.parse("".join(cell["source"])).body
    is_shown = isinstance(last, ast.Expr)
    body = ast.Module(statements if is_shown else [*statements, last], [])
    exec(compile(body, cell["id"], "exec"), names)
    return (
        eval(compile(ast.Expression(last.value), cell["id"], "eval"), names) if is_shown else None
    )


@needs_train
def test_the_tour_runs_with_short_training_and_shows_its_pictures_and_table(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    names = {"__name__": "__main__"}
    pictures = 0
    for cell in CELLS:
        shown = shown_by(cell, names)
        if "parameters" in cell["metadata"].get("tags", ()):
            assert SHORT.keys() <= names.keys()
            names |= SHORT
        if hasattr(shown, "savefig"):
            pictures += shown._repr_png_().startswith(b"\x89PNG")
    assert pictures == 3
    assert [row["error"] for row in names["results"].rows] == [""] * 8
    assert "<td>mine</td>" in names["results"]._repr_html_()


def test_the_stored_tour_is_one_clean_run_that_beat_gsac():
    assert [cell["execution_count"] for cell in CELLS] == list(range(1, len(CELLS) + 1))
    outputs = [output for cell in CELLS for output in cell["outputs"]]
    assert not [each for each in outputs if "traceback" in each or each.get("name") == "stderr"]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 3
    assert re.search(r"mine +-\S+ ± \S+ +better", "".join("".join(d["text/plain"]) for d in shown))
