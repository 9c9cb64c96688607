"""Flights as CSV."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Frame
from gcnet.core.parsing.text import spreadsheet_text
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import SymbolicModel, Variable
from gcnet.core.system.files import replacing
from gcnet.sim.files.oem import UNIFORM_TIME_SYSTEMS, epochs_of, has_inertial_states, write_oem
from gcnet.sim.flight.telemetry import Telemetry


def _command_names(model: SymbolicModel) -> list[str]:
    return [str(Variable(control.name.replace(" ", "_"), control.unit)) for control in model.controls]


@contextmanager
def _rows_to(path: Path) -> Iterator[Any]:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        yield csv.writer(file)


def _write_rows(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with _rows_to(path) as writer:
        writer.writerow(headings)
        writer.writerows(rows)


def _inertial_columns(telemetry: Telemetry, frame: Frame, names: Sequence[str]) -> dict[str, Iterable[Any]]:
    inertial = telemetry.inertial_states().T.tolist()
    columns: dict[str, Iterable[Any]] = {f"inertial_{n}": values for n, values in zip(names, inertial, strict=False)}
    if frame.epoch and frame.time_system in UNIFORM_TIME_SYSTEMS:
        columns[f"epoch [{frame.time_system}]"] = epochs_of(frame, telemetry.times)
    for heading, label in (("centre", frame.centre), ("inertial_frame", frame.name)):
        if label:
            columns[heading] = [spreadsheet_text(label)] * len(telemetry.times)
    return columns


@checked
def write_csv(telemetry: Telemetry, mission: AnyMission, path: str | Path) -> Path:
    """Write one flight with the unit in each heading, and with the labels that the mission's ``[frame]`` gives."""
    model = model_of(mission)
    names = list(map(str, model.states))
    columns: list[tuple[str, Iterable[Any]]] = [("time [s]", telemetry.times.tolist())]
    for headings, values in [
        (names, telemetry.states),
        (_command_names(model), telemetry.commands),
        (["status"], telemetry.status[:, None]),
        ([f"sensed_{name}" for name in model.input_names], telemetry.sensed),
    ]:
        if values.shape[1] != len(headings):
            raise InputError(f"{path}: this flight is not one of {mission.name!r}. Give the mission that was flown.")
        columns += zip(headings, values.T.tolist(), strict=True)
    if has_inertial_states(model):
        columns += _inertial_columns(telemetry, model.labels, names).items()
    _write_rows(Path(path), [name for name, _ in columns], zip(*(own for _, own in columns), strict=True))
    return Path(path)


def write_reference(reference: Reference, csv_path: Path | None, oem_path: Path | None, oem_version: str) -> None:
    """Write the optimal flight as CSV, as an ephemeris, or as both."""
    mission, times, states, commands = reference.mission, reference.times, reference.states, reference.commands
    model = model_of(mission)
    if csv_path:
        headings = ["time [s]", *map(str, model.states), *_command_names(model)]
        _write_rows(csv_path, headings, np.column_stack(reference.held()).tolist())
    if oem_path:
        spin = model.rotation_rate(model.nominal_parameters)
        flight = Telemetry(times, states, states, commands, np.zeros(len(times), int), spin)
        write_oem(flight, mission, oem_path, version=oem_version)


@contextmanager
def growing_table(path: Path) -> Iterator[Callable[[Mapping[str, Sequence[Any]]], None]]:
    """Gives a function that adds the rows of a result's ``columns()``. The file appears when the block ends."""
    written = 0

    def add(columns: Mapping[str, Sequence[Any]]) -> None:
        nonlocal written
        flat: dict[str, Sequence[Any]] = {}
        for name, values in columns.items():
            if isinstance(values[0], list):
                flat |= {f"{name}_{axis}": own for axis, own in zip("xyz", zip(*values, strict=True), strict=True)}
            else:
                flat[name] = values
        if not written:
            writer.writerow(["flight", *flat])
        writer.writerows([n, *row] for n, row in enumerate(zip(*flat.values(), strict=True), start=written + 1))
        written += len(values)

    with _rows_to(path) as writer:
        yield add


@checked
def write_table(columns: Mapping[str, Sequence[Any]], path: str | Path) -> Path:
    """Write the ``columns()`` of a result with one flight a row. A vector takes three columns."""
    lengths = {len(values) if isinstance(values, Sized) else 0 for values in columns.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(f"{path}: each column needs one value for each flight. Give a result's `columns()`.")
    with growing_table(Path(path)) as add:
        add(columns)
    return Path(path)
