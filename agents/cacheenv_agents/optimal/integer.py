"""Solving a `Program` in integers, through PuLP 3 or 4."""

import inspect
import math
import time
import warnings
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from cacheenv.checks import InputError, suggestion
from cacheenv_agents.optimal import highs
from cacheenv_agents.optimal.problem import Program, row_scales

GAP = 1e-7  # Where the solver stops, well inside the gap that counts as a proof.
_DIGIT = 1000

# These programs are small and their relaxations tight. Restarts and a large pool of cuts
# cost more than they save.
_ALWAYS = {"mip_allow_restart": False, "mip_pool_soft_limit": 20}
_FINDING = {"mip_max_nodes": 300}
_PROVING = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


class Task(NamedTuple):
    """One call of the solver.

    Attributes:
        start: A feasible point.
        unit_j: The solver's unit of energy.
        exact_rows: Rows to state so that no tolerance can hide an overload.
        finding: Stop after a short search, since a larger program follows.
        proving: The start is probably optimal, so spend no time on looking for better.
    """

    program: Program
    start: np.ndarray
    unit_j: float
    exact_rows: frozenset[int]
    finding: bool
    proving: bool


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
            raise InputError(f'PuLP finds no solver "{name}". {suggestion(name, installed)}')
        return type(pulp.getSolver(name))


def solve(task: Task, solver: str, deadline: float) -> Answer:
    """Solve until ``deadline``, on `time.perf_counter`. Building the model counts."""
    problem: Any = pulp.LpProblem("caching", pulp.LpMinimize)
    program = task.program
    # PuLP 3 orders its columns by name and PuLP 4 by creation, so the two orders must agree.
    variables = [
        problem.add_variable(f"v{index:08d}", 0, upper, cat=pulp.LpInteger)
        for index, upper in enumerate(program.upper.tolist())
    ]
    cost = np.minimum(program.cost / task.unit_j, 1e15)
    problem.setObjective(expression(variables, cost.tolist()))
    matrix, scales = program.matrix, row_scales(program.matrix).tolist()
    for row, limit in enumerate(program.limit.tolist()):
        if time.perf_counter() > deadline:
            return Answer(None, -math.inf)
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms, values = [variables[i] for i in matrix.indices[entries]], matrix.data[entries]
        if row < program.equalities:
            problem.addConstraint(expression(terms, values.tolist()) == limit)
        elif row in task.exact_rows:
            _add_by_digits(problem, f"w{row}", terms, values, limit)
        elif terms:
            scaled = expression(terms, (values * scales[row]).tolist())
            problem.addConstraint(scaled <= limit * scales[row])

    if solver == "HiGHS":
        return _Highs(task, deadline).answer(problem)
    return _other_answer(problem, variables, task, solver_class(solver), deadline)


def expression(variables: list[Any], values: list[float]) -> Any:
    """A weighted sum, built the quick way of either PuLP."""
    build = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    return build(list(zip(variables, values, strict=True)))


def _add_by_digits(
    problem: Any, name: str, terms: list[Any], values: np.ndarray, limit: int
) -> None:
    """``values @ terms <= limit`` as in long addition: a row per digit, with integer carries.

    No entry is then above 1,000, so a tolerance of 1e-6 cannot hide an overload of one unit.
    """
    carried: Any = 0
    while values.max() >= _DIGIT:
        values, digits = np.divmod(values, _DIGIT)
        limit, digit = divmod(limit, _DIGIT)
        name += "c"
        carry = problem.add_variable(name, 0, None, cat=pulp.LpInteger)
        problem.addConstraint(
            expression(terms, digits.tolist()) + carried - _DIGIT * carry <= digit
        )
        carried = carry
    problem.addConstraint(expression(terms, values.tolist()) + carried <= limit)


class _Highs(pulp.HiGHS):
    """PuLP's HiGHS with a start, a deadline, and the answer read from the solver itself.

    PuLP 3 calls a stop at the time limit optimal, and does not know a stop at the node limit.
    """

    def __init__(self, task: Task, deadline: float) -> None:
        options = _ALWAYS | (_FINDING if task.finding else {}) | (_PROVING if task.proving else {})
        super().__init__(msg=False, gapRel=GAP, gapAbs=0)
        self.task, self.deadline, self.tuning = task, deadline, options
        self.result = Answer(None, -math.inf)

    def answer(self, problem: Any) -> Answer:
        try:
            problem.solve(self)
        except _Answered:
            return self.result
        raise RuntimeError("PuLP did not call HiGHS.")

    def callSolver(self, lp: Any, **kwargs: Any) -> None:
        model, start = lp.solverModel, self.task.start
        for name, value in self.tuning.items():
            model.setOptionValue(name, value)  # An older HiGHS ignores those it does not have.
        model.setSolution(len(start), np.arange(len(start), dtype=np.int32), start.astype(float))
        highs.run(model, self.deadline)
        info, status = model.getInfo(), highspy.HighsModelStatus
        if model.getModelStatus() in (status.kOptimal, status.kTimeLimit, status.kSolutionLimit):
            point = None
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                point = np.rint(model.getSolution().col_value[: len(start)]).astype(np.int64)
            self.result = Answer(point, info.mip_dual_bound * self.task.unit_j)
        raise _Answered


class _Answered(Exception):
    """Leaves PuLP before it interprets the solver's status."""


def _other_answer(
    problem: Any, variables: list[Any], task: Task, solver: Any, deadline: float
) -> Answer:
    """Another solver's answer. It proves something only if it met our gap, and in time."""
    seconds = (deadline - time.perf_counter()) / (4 if task.finding else 1)
    takes_gap = "gapRel" in inspect.signature(solver).parameters
    stop = time.perf_counter() + seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        stats = problem.solve(
            solver(
                msg=False, timeLimit=max(seconds, 0.01), **({"gapRel": GAP} if takes_gap else {})
            )
        )
    if hasattr(stats, "status"):
        optimal = stats.status.name in ("Optimal", "GapLimit")
    else:
        optimal = problem.sol_status == pulp.LpSolutionOptimal
    values = [variable.varValue for variable in variables]
    if None in values:
        return Answer(None, -math.inf)
    proved = optimal and takes_gap and time.perf_counter() < stop
    bound_j = float(task.program.cost @ values) * (1 - GAP) if proved else -math.inf
    return Answer(np.rint(values).astype(np.int64), bound_j)
