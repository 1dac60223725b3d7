"""Solving a `Program` in integers, through PuLP 3 or 4."""

import inspect
import math
import warnings
from collections.abc import Container
from enum import Enum
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from cacheenv import InputError
from cacheenv.kernels.jit import clock
from cacheenv.support import checks
from cacheenv_agents.exact import highs
from cacheenv_agents.exact.formulation import Matrix
from cacheenv_agents.exact.scaling import SafeRows

GAP = 1e-7  # Where the solver stops, well inside the gap that counts as a proof.

# These programs are small and their relaxations tight. Restarts and a large pool of cuts
# cost more than they save.
_ALWAYS = {"mip_allow_restart": False, "mip_pool_soft_limit": 20}
_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")


class Goal(Enum):
    """What a call of the solver is for."""

    FIND = "stop after a short search, since a larger program follows"
    SOLVE = "search to the end"
    PROVE = "the start is probably optimal, so spend no time on looking for better"


_TUNING: dict[Goal, dict[str, int]] = {
    Goal.FIND: {"mip_max_nodes": 300},
    Goal.SOLVE: {},
    Goal.PROVE: {f"mip_heuristic_run_{name}": False for name in _HEURISTICS},
}


class MilpCall(NamedTuple):
    """One call of the solver.

    Attributes:
        start: A feasible point.
        unit_j: The solver's unit of energy.
        exact_rows: The capacities to state exactly, and not rounded.
    """

    program: Matrix
    start: np.ndarray
    unit_j: float
    exact_rows: Container[int]
    goal: Goal


class Answer(NamedTuple):
    """The best point, rounded, if there is one; and the bound proved for the program."""

    point: np.ndarray | None
    bound_j: float


def solver_class(name: str) -> Any:
    """The installed PuLP solver of that name."""
    if name == "HiGHS":
        return _Highs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        installed = pulp.listSolvers(onlyAvailable=True)
        if name not in installed:
            raise InputError(f'PuLP finds no solver "{name}". {checks.suggestion(name, installed)}')
        return type(pulp.getSolver(name))


def solve(task: MilpCall, solver: str, deadline: float) -> Answer:
    """Solve until ``deadline``, on `clock.now`. Building the model counts."""
    problem: Any = pulp.LpProblem("caching", pulp.LpMinimize)
    rows = SafeRows(task.program, task.start, task.exact_rows)
    variables: list[Any] = []

    def add_variables() -> None:
        # PuLP 3 orders its columns by name and PuLP 4 by creation, so the two orders must agree.
        for upper in rows.upper[len(variables) :]:
            if clock.now() > deadline:
                return
            name = f"v{len(variables):08d}"
            variables.append(problem.add_variable(name, 0, upper, cat=pulp.LpInteger))

    add_variables()
    if clock.now() > deadline:
        return Answer(None, -math.inf)
    cost = np.minimum(task.program.cost / task.unit_j, 1e15)
    problem.setObjective(expression(variables, cost.tolist()))
    for row in rows:
        add_variables()
        if clock.now() > deadline:
            return Answer(None, -math.inf)
        total = expression([variables[i] for i in row.columns.tolist()], row.values.tolist())
        problem.addConstraint(total == row.limit if row.is_equality else total <= row.limit)

    if solver == "HiGHS":
        return _Highs(task, np.array(rows.start, float), deadline).answer(problem)
    return _other_answer(problem, variables[: len(cost)], task, solver_class(solver), deadline)


def expression(variables: list[Any], values: list[float]) -> Any:
    """A weighted sum, built the quick way of either PuLP."""
    build = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    return build(list(zip(variables, values, strict=True)))


class _Highs(pulp.HiGHS):
    """PuLP's HiGHS with a start, a deadline, and the answer read from the solver itself.

    PuLP 3 calls a stop at the time limit optimal, and does not know a stop at the node limit.
    """

    def __init__(self, task: MilpCall, start: np.ndarray, deadline: float) -> None:
        super().__init__(msg=False, gapRel=GAP, gapAbs=0)
        self.task = task
        self.start = start
        self.deadline = deadline
        self.result = Answer(None, -math.inf)

    def answer(self, problem: Any) -> Answer:
        try:
            problem.solve(self)
        except _Answered:
            return self.result
        raise RuntimeError("PuLP did not call HiGHS.")

    def callSolver(self, lp: Any, **kwargs: Any) -> None:
        model = lp.solverModel
        start = self.start
        for name, value in (_ALWAYS | _TUNING[self.task.goal]).items():
            model.setOptionValue(name, value)  # An older HiGHS ignores those it does not have.
        model.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run(model, self.deadline)
        info = model.getInfo()
        status = highspy.HighsModelStatus
        if model.getModelStatus() in (status.kOptimal, status.kTimeLimit, status.kSolutionLimit):
            point = None
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                values = model.getSolution().col_value[: len(self.task.start)]
                point = np.rint(values).astype(np.int64)
            self.result = Answer(point, info.mip_dual_bound * self.task.unit_j)
        raise _Answered


class _Answered(Exception):
    """Leaves PuLP before it interprets the solver's status."""


def _other_answer(
    problem: Any, variables: list[Any], task: MilpCall, solver: Any, deadline: float
) -> Answer:
    """Another solver's answer. It proves something only if it met our gap, and in time."""
    seconds = (deadline - clock.now()) / (4 if task.goal is Goal.FIND else 1)
    takes_gap = "gapRel" in inspect.signature(solver).parameters
    settings: dict[str, Any] = {"gapRel": GAP} if takes_gap else {}
    if task.exact_rows and ("CBC" in solver.name or "COIN" in solver.name):
        # CBC's preprocessing and cuts add the digits' rows up again, and then err as on the whole.
        settings |= {"cuts": False, "options": ["preprocess off"]}
    stop = clock.now() + seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        stats = problem.solve(solver(msg=False, timeLimit=max(seconds, 0.01), **settings))
    if hasattr(stats, "status"):
        optimal = stats.status.name in ("Optimal", "GapLimit")
    else:
        optimal = problem.sol_status == pulp.LpSolutionOptimal
    values = [variable.varValue for variable in variables]
    if None in values:
        return Answer(None, -math.inf)
    proved = optimal and takes_gap and clock.now() < stop
    bound_j = float(task.program.cost @ values) * (1 - GAP) if proved else -math.inf
    return Answer(np.rint(values).astype(np.int64), bound_j)
