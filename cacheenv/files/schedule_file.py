"""The schedule file. It holds each epoch's instance and solution, so it can be checked alone."""

from dataclasses import fields
from typing import Any

from cacheenv.files import documents
from cacheenv.files.atomic import StrPath, write_text
from cacheenv.files.documents import entries, mapping, name, record
from cacheenv.files.instance_file import instance_from_dict, instance_to_dict
from cacheenv.files.solution_file import solution_from_dict
from cacheenv.files.text import read_text
from cacheenv.model.schedule import COST_PARTS, Schedule
from cacheenv.model.solution import STATUSES
from cacheenv.model.timeline import setting_of
from cacheenv.support.checks import InputError, located, number, one_of, shown, whole

FORMAT = "cacheenv-schedule"
VERSION = 2
_SINCE_VERSION_2 = ("origin_bytes", "peak_storage_bytes", "chosen")
_PER_EPOCH = ("by_epoch", "instances", "solutions")
_TOTALS = [key.name for key in fields(Schedule) if key.name not in _PER_EPOCH + _SINCE_VERSION_2]
_MAY_BE_NULL = ("bound_j", "start_s")


def load_schedule(path: StrPath) -> Schedule:
    """Read a schedule from a JSON file, in the format of docs/formats.md.

    Args:
        path: The file, which may be compressed.

    Returns:
        The schedule as the file states it. `verify` checks whether it is right.

    Raises:
        InputError: If the file is missing or malformed. The message names the place.
    """
    with located(path):
        return schedule_from_dict(documents.parse(read_text(path)))


def save_schedule(schedule: Schedule, path: StrPath) -> None:
    """Write a schedule as a JSON file, in the format of docs/formats.md.

    Args:
        schedule: The schedule to write.
        path: The file, which is replaced atomically. Its folder must exist.
    """
    write_text(path, documents.dumps(schedule_to_dict(schedule)))


def schedule_to_dict(schedule: Schedule) -> dict[str, Any]:
    """The schedule file's JSON object."""
    parts = zip(*(schedule.by_epoch[part] for part in COST_PARTS), strict=True)
    epochs: list[dict[str, Any]] = [dict(zip(COST_PARTS, each, strict=True)) for each in parts]
    setting = None
    if schedule.instances is not None and schedule.solutions is not None:
        setting = instance_to_dict(setting_of(schedule.instances[0]))
        for entry, instance, solution in zip(
            epochs, schedule.instances, schedule.solutions, strict=True
        ):
            entry["contents"] = instance_to_dict(instance)["contents"]
            entry["solution"] = solution.to_dict()
    totals = {key: getattr(schedule, key) for key in _TOTALS}
    version = 1
    if schedule.origin_bytes is not None:
        version = VERSION
        totals |= {key: getattr(schedule, key) for key in _SINCE_VERSION_2}
    return {"format": FORMAT, "version": version, **totals, "setting": setting, "epochs": epochs}


def schedule_from_dict(document: Any) -> Schedule:
    """The schedule that a file's JSON object describes."""
    documents.require_format(document, FORMAT, VERSION)
    newer = _SINCE_VERSION_2 if document["version"] >= 2 else ()
    record(document, ("format", "version", *_TOTALS, *newer, "setting", "epochs"))
    if (setting := document["setting"]) is not None:
        with located("setting"):
            instance_from_dict(setting)
    parts = []
    instances = []
    solutions = []
    for place, entry in entries(document, "epochs"):
        with located(place):
            record(entry, (*COST_PARTS, *(("contents", "solution") if setting else ())))
            parts.append([number(entry[part], part) for part in COST_PARTS])
            if setting:
                instances.append(instance_from_dict(setting | {"contents": entry["contents"]}))
                if instances[-1].actual_requests is not None:
                    raise InputError(
                        "a schedule's requests are the real ones. Remove actual_requests."
                    )
                with located("solution"):
                    solutions.append(solution_from_dict(mapping(entry["solution"], "this")))
    if not parts:
        raise InputError("it has no epochs.")
    figures: dict[str, Any] = {
        key: None if key in _MAY_BE_NULL and document[key] is None else number(document[key], key)
        for key in _TOTALS
        if key not in ("agent", "status")
    }
    if newer:
        figures |= _newer_figures(document)
    return Schedule(
        agent=name(document["agent"], "agent"),
        status=one_of(document["status"], STATUSES, "status"),
        **figures,
        by_epoch=dict(zip(COST_PARTS, zip(*parts, strict=True), strict=True)),
        instances=instances or None,
        solutions=solutions or None,
    )


def _newer_figures(document: dict[str, Any]) -> dict[str, Any]:
    """The keys that version 2 adds."""
    peaks = mapping(document["peak_storage_bytes"], "peak_storage_bytes")
    return {
        "origin_bytes": whole(document["origin_bytes"], "origin_bytes"),
        "peak_storage_bytes": {
            node: whole(peak, f"the peak_storage_bytes of {shown(node)}")
            for node, peak in peaks.items()
        },
        "chosen": None if document["chosen"] is None else name(document["chosen"], "chosen"),
    }
