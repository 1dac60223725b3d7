"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

import cacheenv
import cacheenv_agents
import cacheenv_train
from cacheenv.scenarios.options import OPTIONS
from conftest import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in TEXTS[page]], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", TEXTS[page], re.DOTALL):
        if "sb3_contrib" in block or "stable_baselines3" in block:
            pytest.importorskip("sb3_contrib")
        block = re.sub(r"\.learn\([\d_]+\)", ".learn(1)", block)  # One rollout shows that it runs.
        exec(compile(block, page.name, "exec"), {"__name__": "example"})
        printed = capsys.readouterr().out
        for expected in re.findall(r"# Prints: (.*)", block):
            assert expected in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", TEXTS[page])
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_everything_public_is_documented():
    names = [
        *cacheenv.__all__,
        *cacheenv_agents.__all__,
        *cacheenv_train.__all__,
        *OPTIONS,
        *cacheenv_agents.agent_names(),
    ]
    manual = "".join(TEXTS.values())
    assert [name for name in names if f"`{name}" not in manual] == []


def test_the_own_agent_example_runs_alone_and_in_a_comparison(cli):
    path = ROOT / "examples" / "own_agent.py"
    assert "Solution(OneCopy" in python(path)
    assert "OneCopy" in cli("compare --episodes 2 --jobs 1 --agents", f"{path}:OneCopy,gsac").out
