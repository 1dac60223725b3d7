"""Solving an `IntegerProgram` with a MILP solver, through PuLP 3 or 4."""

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
from cacheenv_agents.exact.formulation import IntegerProgram
from cacheenv_agents.exact.scaling import ScaledRows

GAP = 1e-7  # The relative gap at which the solver stops, well inside the optimality gap.
LARGEST_COST = 1e15  # Coefficients of the objective are capped at this, which keeps bounds valid.

_FIND_TIME_DIVISOR = 4  # Other solvers get no limit on nodes, so `Goal.FIND` divides their time.
_SHORTEST_LIMIT_S = 0.01

# These programs are small and their relaxations tight. Restarts and a large pool of cuts
# cost more than they save.
_COMMON_OPTIONS = {"mip_allow_restart": False, "mip_pool_soft_limit": 20}
_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")


class Goal(Enum):
    """What a call of the solver is for."""

    FIND = "stop after a short search, since a larger program follows"
    SOLVE = "search to the end"
    PROVE = "the start is probably optimal, so spend no time on looking for better"


_OPTIONS_BY_GOAL: dict[Goal, dict[str, int]] = {
    Goal.FIND: {"mip_max_nodes": 300},
    Goal.SOLVE: {},
    Goal.PROVE: {f"mip_heuristic_run_{name}": False for name in _HEURISTICS},
}


class MilpCall(NamedTuple):
    """The inputs of one call of the solver.

    Attributes:
        program: The ILP.
        start: A feasible point, as a warm start.
        unit_j: The joules that one unit of the solver's objective stands for.
        exact_rows: The storage and capacity rows to state exactly. `ScaledRows` rounds the others.
        goal: What the call is for.
    """

    program: IntegerProgram
    start: np.ndarray
    unit_j: float
    exact_rows: Container[int]
    goal: Goal


class MilpResult(NamedTuple):
    """The outcome of one call of the solver.

    Attributes:
        point: Its best point, rounded to integers, or None. It may violate a rounded row.
        bound_j: Its lower bound on the program's optimum, or minus infinity.
    """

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


def solve(call: MilpCall, solver: str, deadline: float) -> MilpResult:
    """Solve with the named solver until ``deadline``, on `clock.now`. Building the model counts."""
    problem: Any = pulp.LpProblem("caching", pulp.LpMinimize)
    rows = ScaledRows(call.program, call.start, call.exact_rows)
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
        return MilpResult(None, -math.inf)
    cost = np.minimum(call.program.cost / call.unit_j, LARGEST_COST)
    problem.setObjective(expression(variables, cost.tolist()))
    for row in rows:
        add_variables()
        if clock.now() > deadline:
            return MilpResult(None, -math.inf)
        total = expression([variables[i] for i in row.columns.tolist()], row.values.tolist())
        problem.addConstraint(total == row.limit if row.is_equality else total <= row.limit)

    if solver == "HiGHS":
        return _Highs(call, np.array(rows.start, float), deadline).result_of(problem)
    return _solve_with_other(problem, variables[: len(cost)], call, solver_class(solver), deadline)


def expression(variables: list[Any], values: list[float]) -> Any:
    """A weighted sum, built the quick way of either PuLP."""
    build: Any = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    return build(list(zip(variables, values, strict=True)))


class _Highs(pulp.HiGHS):
    """PuLP's HiGHS with a start, a deadline, and the result read from the solver itself.

    PuLP 3 calls a stop at the time limit optimal, and does not know a stop at the node limit.
    """

    def __init__(self, call: MilpCall, start: np.ndarray, deadline: float) -> None:
        super().__init__(msg=False, gapRel=GAP, gapAbs=0)
        self.call = call
        self.start = start
        self.deadline = deadline
        self.result = MilpResult(None, -math.inf)

    def result_of(self, problem: Any) -> MilpResult:
        try:
            problem.solve(self)
        except _SolverFinished:
            return self.result
        raise RuntimeError("PuLP did not call HiGHS.")

    def callSolver(self, lp: Any, **kwargs: Any) -> None:
        model = lp.solverModel
        start = self.start
        for name, value in (_COMMON_OPTIONS | _OPTIONS_BY_GOAL[self.call.goal]).items():
            model.setOptionValue(name, value)  # An older HiGHS ignores those it does not have.
        model.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run(model, self.deadline)
        info = model.getInfo()
        status = highspy.HighsModelStatus
        if model.getModelStatus() in (status.kOptimal, status.kTimeLimit, status.kSolutionLimit):
            point = None
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                values = model.getSolution().col_value[: len(self.call.start)]
                point = np.rint(values).astype(np.int64)
            self.result = MilpResult(point, info.mip_dual_bound * self.call.unit_j)
        raise _SolverFinished


class _SolverFinished(Exception):
    """Leaves PuLP before it interprets the solver's status."""


def _solve_with_other(
    problem: Any, variables: list[Any], call: MilpCall, solver: Any, deadline: float
) -> MilpResult:
    """Solve with any solver but HiGHS. There is a bound only if it reached `GAP` in time."""
    seconds = (deadline - clock.now()) / (_FIND_TIME_DIVISOR if call.goal is Goal.FIND else 1)
    takes_gap = "gapRel" in inspect.signature(solver).parameters
    settings: dict[str, Any] = {"gapRel": GAP} if takes_gap else {}
    if call.exact_rows and ("CBC" in solver.name or "COIN" in solver.name):
        # CBC's preprocessing and cuts recombine the digits' rows, which brings the errors back.
        settings |= {"cuts": False, "options": ["preprocess off"]}
    stop = clock.now() + seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        stats = problem.solve(
            solver(msg=False, timeLimit=max(seconds, _SHORTEST_LIMIT_S), **settings)
        )
    if hasattr(stats, "status"):
        optimal = stats.status.name in ("Optimal", "GapLimit")
    else:  # PuLP 3.
        optimal = problem.sol_status == vars(pulp)["LpSolutionOptimal"]
    values = [variable.varValue for variable in variables]
    if None in values:
        return MilpResult(None, -math.inf)
    proved = optimal and takes_gap and clock.now() < stop
    bound_j = float(call.program.cost @ values) * (1 - GAP) if proved else -math.inf
    return MilpResult(np.rint(values).astype(np.int64), bound_j)
