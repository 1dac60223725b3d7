"""The examples in the docstrings of all three packages run, and print what they show."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import cacheenv
import cacheenv_agents
import cacheenv_train

PROMPT = re.compile(r"^\s*>>> ", re.MULTILINE)
TRAIN_EXTRA = ("sb3_contrib", "stable_baselines3", "tensorboard", "torch")


def example_counts():
    """The number of prompts in each module that has any. No module is imported to find them."""
    counts = {}
    for package in (cacheenv, cacheenv_agents, cacheenv_train):
        folder = Path(package.__file__).parent
        for file in sorted(folder.rglob("*.py")):
            if prompts := PROMPT.findall(file.read_text(encoding="utf-8")):
                parts = file.relative_to(folder.parent).with_suffix("").parts
                counts[".".join(parts).removesuffix(".__init__")] = len(prompts)
    return counts


EXAMPLE_COUNTS = example_counts()


@pytest.mark.parametrize("name", EXAMPLE_COUNTS)
def test_a_modules_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        module = import_module(name)
    except ModuleNotFoundError as error:
        if error.name.partition(".")[0] not in TRAIN_EXTRA:
            raise
        pytest.skip("needs the train extra")
    docstrings = doctest.DocTestFinder().find(module)
    found = sum(len(docstring.examples) for docstring in docstrings)
    assert found == EXAMPLE_COUNTS[name], "an example is in a place where doctest does not look"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    report = []
    for docstring in docstrings:
        runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)
