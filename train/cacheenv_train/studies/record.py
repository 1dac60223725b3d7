"""A finished study's numbers, from which its figures and report are drawn."""

from pathlib import Path
from typing import Any, NamedTuple

from cacheenv.files import documents
from cacheenv.files.atomic import write_text
from cacheenv.files.text import read_text
from cacheenv.scenarios.options import OPTIONS
from cacheenv.support.checks import InputError, flag, located, number, one_of
from cacheenv_train.runs.statistics import BATCH_MEANS, STUDENT_T
from cacheenv_train.studies.design import PAPER_EXPERIMENTS, Experiment

FORMAT = "cacheenv-study"
VERSION = 3
FILE_NAME = "study.json"

# The columns of a point. Each estimated one is a mean, with its interval's half-width in NAME_ci.
_ESTIMATED_V1 = (
    "gain",
    "published_gain",
    "flow_hit_ratio",
    "hit_ratio",
    "energy_j",
    "gap",
    "seconds",
)
_ESTIMATED_V2 = ("byte_hit_ratio", "cost_j", "fetching_j", "late_ratio", "mean_delay_ms")
_ESTIMATED_V3 = ("origin_bytes", "peak_storage_bytes")
ESTIMATED = _ESTIMATED_V1 + _ESTIMATED_V2 + _ESTIMATED_V3
COUNTED = ("runs", "unproved", "failed")
FROM_PAPER = ("paper_gain", "paper_flow_hit_ratio", "paper_seconds")
MEASURED = (*ESTIMATED, *(f"{name}_ci" for name in ESTIMATED), *FROM_PAPER)
_MEASURED_V2 = (*_ESTIMATED_V2, *(f"{name}_ci" for name in _ESTIMATED_V2))
_SINCE_VERSION_2 = ("gap_runs", "bounds_stopped", "interval", *_MEASURED_V2)  # None in version 1.
_SINCE_VERSION_3 = ("chosen", *_ESTIMATED_V3, *(f"{name}_ci" for name in _ESTIMATED_V3))


class Record(NamedTuple):
    """A finished study, as ``study.json`` holds it.

    Attributes:
        experiments: The experiments that were run.
        settings: The release, agents, seed and oracle, as text for the report.
        points: The rows of ``results.csv``: one for each point of an experiment and each agent.
    """

    experiments: list[Experiment]
    settings: dict[str, str]
    points: list[dict[str, Any]]

    def of(self, experiment: Experiment) -> list[dict[str, Any]]:
        """The rows of one experiment."""
        return [point for point in self.points if point["experiment"] == experiment.name]


def save_record(record: Record, folder: Path) -> None:
    """Write the record, atomically."""
    experiments = [experiment._asdict() for experiment in record.experiments]
    document = {
        "format": FORMAT,
        "version": VERSION,
        **record._asdict(),
        "experiments": experiments,
    }
    write_text(folder / FILE_NAME, documents.dumps(document))


def load_record(folder: Path) -> Record:
    """Read the record in a study's folder."""
    path = folder / FILE_NAME
    if not path.exists():
        raise InputError(f"{folder} holds no finished study. Run its command again to finish it.")
    with located(path):
        document = documents.parse(read_text(path))
        documents.require_format(document, FORMAT, VERSION)
        documents.record(document, Record._fields, ("format", "version"))
        experiments = {}
        for place, entry in documents.entries(document, "experiments"):
            with located(place):
                experiment = _experiment(entry)
                experiments[experiment.name] = experiment
        for place, point in documents.entries(document, "points"):
            with located(place):
                if document["version"] == 1:
                    documents.mapping(point, "this").update(dict.fromkeys(_SINCE_VERSION_2))
                if document["version"] in (1, 2):
                    documents.mapping(point, "this").update(dict.fromkeys(_SINCE_VERSION_3))
                    point["oracle"] = _is_named_as_oracle(point)
                _check_point(point, experiments)
        settings = documents.mapping(document["settings"], "settings")
        return Record(list(experiments.values()), settings, document["points"])


def _is_named_as_oracle(point: dict[str, Any]) -> bool:
    """Whether the point's agent has the oracle's name, which is all that versions 1 and 2 tell."""
    oracle = "hindsight" if point.get("timeline") else "optimal"
    name, _, _ = str(point.get("agent")).partition(":")
    return name == oracle


def _experiment(entry: Any) -> Experiment:
    experiment = Experiment(**documents.record(entry, Experiment._fields))
    one_of(experiment.name, [*PAPER_EXPERIMENTS, "sweep"], "experiment")
    documents.name(experiment.title, "title")
    documents.mapping(experiment.fixed, "fixed")
    if not documents.mapping(experiment.varied, "varied"):
        raise InputError("no option is varied.")
    for name, values in experiment.varied.items():
        for value in documents.array(values, name) or [None]:
            OPTIONS[one_of(name, OPTIONS, "option")].check(value, name)
    return experiment


def _check_point(point: Any, experiments: dict[str, Experiment]) -> None:
    described = "experiment", "agent", "oracle", "chosen", "gap_is_exact"
    keys = *described, *MEASURED, *COUNTED, *_SINCE_VERSION_2
    documents.record(point, keys, tuple(OPTIONS))
    if point["interval"] is not None:
        one_of(point["interval"], (STUDENT_T, BATCH_MEANS), "interval")
    documents.name(point["agent"], "agent")
    if point["chosen"] is not None:
        documents.name(point["chosen"], "chosen")
    flag(point["oracle"], "oracle")
    experiment = experiments[one_of(point["experiment"], experiments, "experiment")]
    for name, values in experiment.varied.items():
        if point.get(name) not in values:
            raise InputError(f"its {name} is not one of the experiment's.")
    for name in (*MEASURED, *COUNTED, "gap_runs", "bounds_stopped"):
        if point[name] is not None or name in COUNTED:
            number(point[name], name)
