"""Kernels are compiled again when their cache is stale or damaged, and on any numba."""

import os
import random
import time
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.extending import overload

from cacheenv import Scenario
from cacheenv.kernels.jit import clock
from cacheenv.kernels.rng import draw
from conftest import python, write

KERNEL = """
from cacheenv.kernels.jit import kernel
from . import indirect
from .direct import FACTOR

@kernel
def scaled(value):
    return value * FACTOR + indirect.OFFSET
"""
CALL = "from mine.fast import scaled; print(scaled(10), len(scaled.stats.cache_hits))"


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    Path("mine").mkdir()
    for name, text in (("fast", KERNEL), ("direct", "FACTOR = 2"), ("indirect", "OFFSET = 1")):
        write(f"mine/{name}.py", text)
    assert python("-c", CALL) == "21 0\n"


def test_an_edit_to_an_imported_constant_renews_a_kernel(package):
    assert python("-c", CALL) == "21 1\n"
    for name, text, result in (("direct", "FACTOR = 30", 301), ("indirect", "OFFSET = 44", 344)):
        os.utime(write(f"mine/{name}.py", text), (time.time() + 5,) * 2)
        assert python("-c", CALL) == f"{result} 0\n"


def flipped(data):
    at = random.Random(0).randrange(len(data) // 8, len(data) // 4)  # In the machine code.
    return data[:at] + bytes(byte ^ 0xFF for byte in data[at : at + 8]) + data[at + 8 :]


def test_a_damaged_cache_file_is_replaced(package):
    for suffix, damage in (("nbi", lambda _: b""), ("nbc", lambda d: d[:99]), ("nbc", flipped)):
        (file,) = Path("cache").rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert python("-c", CALL) == "21 0\n"
    assert python("-c", CALL) == "21 1\n"


def test_a_numba_with_other_private_cache_parts_still_caches(package):
    code = "import numba.core.caching as c, numba.core.serialize as s\n"
    code += "c.IndexDataCacheFile._dump = property(lambda self: self.gone if HIDDEN else s.dumps)\n"
    code += "HIDDEN = True; import mine.fast; HIDDEN = False\n"
    assert [python("-c", code + CALL) for _ in range(2)] == ["21 0\n", "21 1\n"]


def test_a_numba_without_our_private_options_draws_the_same_instances():
    code = """if True:
        from cacheenv.kernels import jit
        jit._PRIVATE += ("an_option_that_is_gone",)
        import cacheenv
        from cacheenv.kernels.rng import draw
        assert "_nrt" not in draw.targetoptions
        print(cacheenv.Scenario().instance().digest)
    """
    assert python("-c", code).strip() == Scenario().instance().digest


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    # With only this locator numba finds no place for a cache, as on a read-only install.
    monkeypatch.setenv("NUMBA_CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    code = "import sys, cacheenv; sys.stderr = sys.stdout\n"
    code += "print(cacheenv.Scenario().instance().digest)"
    notice, digest = python("-c", code).splitlines()
    assert "compiling" in notice
    assert digest == Scenario().instance().digest


@pytest.mark.parametrize("quiet", [False, True])
def test_the_notice_of_compiling_is_a_note_that_quiet_leaves_out(package, quiet):
    write("mine/direct.py", "FACTOR = 30")
    code = "import sys, mine.fast; from cacheenv.support.terminal import quietly\n"
    code += f"sys.stderr = sys.stdout\nwith quietly({quiet}): mine.fast.scaled(1)"
    assert ("compiling" in python("-c", code)) != quiet


def test_a_worker_leaves_the_notice_to_its_parent(package):
    write("mine/direct.py", "FACTOR = 30")
    code = "import sys, multiprocessing as m; sys.stderr = sys.stdout; import mine.fast\n"
    code += "m.parent_process = lambda: 'a parent'; print(mine.fast.scaled(1))"
    assert python("-c", code) == "31\n"


def test_compiling_from_the_end_compiles_what_the_agents_then_call():
    code = """if True:
        from cacheenv import Scenario
        from cacheenv.kernels.candidates import search
        from cacheenv.kernels.graph_observation import observe_graphs
        from cacheenv_agents import solve
        from cacheenv_agents.search.annealing import anneal
        from cacheenv_train.runs import compiling
        compiling.compile_ahead = lambda *_: None
        compiling.compile_from_the_end(["learned", "rl"], on_timelines=False)
        print(*(len(each.signatures) for each in (search, anneal, observe_graphs)))
        for name in ("learned", "rl"):
            solve(Scenario(mode="unicast").instance(), name)
        print(*(len(each.signatures) for each in (search, anneal, observe_graphs)))
    """
    assert python("-c", code).splitlines() == ["1 1 1", "1 1 1"]


def test_the_clock_stands_still_while_a_kernel_compiles(monkeypatch):
    wall = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(clock._compiler, "seconds", 0.0)
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: wall.seconds))

    def slow_to_compile():
        pass

    @overload(slow_to_compile)
    def compiled():
        wall.seconds += 100
        return lambda: None

    began = clock.now()
    numba.njit(lambda: slow_to_compile())()
    wall.seconds += 1
    assert wall.seconds > 100
    assert clock.now() - began == pytest.approx(1)


def test_a_kernels_name_in_the_cache_does_not_depend_on_the_order_of_imports():
    code = "import cacheenv.kernels.jit.clock, cacheenv.kernels.rng as rng\n"
    assert python("-c", code + "print(rng.draw.__qualname__)").strip() == draw.__qualname__
