"""From a table's cells to values in SI units, under a header or without one."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.parsing.numerals import decimal_mark, parse_number
from gcnet.core.parsing.text import nearest, quoted
from gcnet.core.parsing.units import KINDS, measures, unit_factor
from gcnet.core.starts.headings import CARTESIAN, Heading, Quantities, squeezed, unit_in
from gcnet.core.starts.summaries import refuse_numbering, refuse_summary_labels, refuse_unlabelled_summary
from gcnet.core.starts.table import CELLS, MAX_STARTS, Exact, Table, is_number, numbers_in

if TYPE_CHECKING:
    from gcnet.core.symbolic.model import SymbolicModel

NEAR_THE_START = 0.75  # of the start's radius and speed: wide for a spread, and too tight for a wrong column or unit

Columns = dict[int, Heading]
Values = dict[str, Array]

_POINT_OR_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}\.\d{3}")


def read_units_option(units: str | None, quantities: Quantities) -> dict[str, str]:
    """Each typed unit under the SI unit of its kind."""
    by_kind: dict[str, str] = {}
    for unit in re.findall(r"[^\s,;]+", units or ""):
        kinds = [kind for kind in set(quantities.units.values()) if measures(unit, kind)]
        if not kinds or any(by_kind.setdefault(kind, unit) != unit for kind in kinds):
            raise InputError(
                f"--units cannot take {quoted(unit)}. Give at most one unit of each kind, as in {_example(quantities)}."
            )
    return by_kind


def _example(quantities: Quantities) -> str:
    names = [*quantities.state, "time_of_flight"]
    units = (quantities.units[name].replace(" ", "*") for name in names)
    return f"`--units {','.join(dict.fromkeys(filter(None, units)))}`"


@dataclass
class ColumnReader:
    """Reads the tables of one file. `units` are those of ``--units``."""

    model: "SymbolicModel"
    quantities: Quantities
    units: Mapping[str, str]
    previous: tuple[list[str], Columns] | None = None

    def read(self, table: Table) -> tuple[Columns, Values]:
        """What each column of `table` holds, and its values. A row of units is taken out of the table."""
        if table.header is None:
            return self._without_header(table)
        columns = self._columns(table)
        refuse_summary_labels(table, columns)
        return columns, self._values(table, columns)

    def _columns(self, table: Table) -> Columns:
        header, quantities = table.header, self.quantities
        assert header is not None
        columns = {index: heading for index, cell in enumerate(header.cells) if (heading := quantities.heading(cell))}
        names = [heading.name for heading in columns.values()]
        for index, heading in columns.items():
            place = f"{table.place(header, index)} ({header.cells[index]})"
            if (count := names.count(heading.name)) > 1:
                raise InputError(f"{place}: is one of {count} columns for {heading.name}. Keep one.")
            if quantities.point_mass and heading.name in ("m", "final_mass") and "m" not in quantities.state:
                raise InputError(
                    f"{place}: this mission has no mass. Check that the table is for it, or remove the column."
                )
        absent = {squeezed(name): name for name in quantities.units if name not in names}
        for index, cell in enumerate(header.cells):
            guess = nearest(squeezed(re.split(r"[\[(]", cell)[0]), absent, likeness=0.85)
            if index not in columns and guess:
                raise InputError(
                    f"{table.place(header, index)}: {quoted(cell)} is not known. Did you mean {absent[guess]}?"
                )
        if missing := ", ".join(name for name in quantities.state if name not in names):
            raise InputError(
                f"row {header.line}: has no column for {missing}. This mission needs {quantities.header()}."
            )
        if self._begins_with_units(table, columns):
            row = table.rows.pop(0)
            for index, heading in columns.items():
                unit = unit_in(row.cells[index])
                columns[index] = replace(heading, unit=unit or heading.unit)
                if heading.unit and self._factor(heading) != self._factor(columns[index]):
                    raise InputError(f"{table.place(row, index)}: differs from its heading's unit. Keep one.")
        elif self.previous and self.previous[0] == header.cells:  # a header that is only repeated keeps its units
            columns = self.previous[1]
        self.previous = header.cells, columns
        return columns

    def _begins_with_units(self, table: Table, columns: Columns) -> bool:
        first = {index: table.rows[0].cells[index] for index in columns} if table.rows else {}
        kinds = set(self.quantities.units.values())
        units = filter(None, map(unit_in, first.values()))
        return not numbers_in(first.values()) and any(measures(unit, kind) for unit in units for kind in kinds)

    def _without_header(self, table: Table) -> tuple[Columns, Values]:
        """The starts may be rows or columns, and must lie near the mission's."""
        state = self.quantities.state
        order = [*state, "time_of_flight", *["final_mass"] * ("m" in state)]
        widths = range(len(state), len(order) + 1)
        remedy = f"Add a first row such as {self.quantities.header()}"
        if not table.rows:
            raise InputError(f"is empty. {remedy}, and a row for each start.")
        if not any(map(is_number, table.rows[0].cells[:20])):
            raise InputError(f"row {table.rows[0].line}: is neither numbers nor headings that are known. {remedy}.")
        if not self.quantities.point_mass:
            raise InputError(f"has no header that names the model's states. {remedy}.")
        refuse_numbering(table, remedy)
        layouts = [table] * (len(table.rows[0].cells) in widths)
        if len(table.rows) in widths and len(table.rows[0].cells) <= MAX_STARTS:
            layouts.append(table.transpose())
        if not layouts:
            shape = f"{len(table.rows)} rows of {len(table.rows[0].cells)} cells"
            raise InputError(f"has no header and {shape}; a start has {widths[0]} to {widths[-1]} values. {remedy}.")
        readings, faults = [], []
        for layout in layouts:
            columns = {index: Heading(name) for index, name in enumerate(order[: len(layout.rows[0].cells)])}
            try:
                refuse_numbering(layout, remedy)
                values = self._values(layout, columns)
            except InputError as error:
                faults.append(error)
                continue
            if _is_near_the_start(values, self.model):
                readings.append((columns, values))
        if len(readings) == 1:
            return readings[0]
        if faults and not readings:
            raise faults[0]
        doubt = "its starts could be rows or columns" if readings else "its starts come out far from the mission's"
        raise InputError(f"has no header, and read as {', '.join(order)}, {doubt}. Check --units. {remedy}.")

    def _values(self, table: Table, columns: Columns) -> Values:
        factors = {index: self._factor(heading) for index, heading in columns.items()}
        numbers = _read_numbers(table, columns)
        with np.errstate(over="ignore"):
            values = {heading.name: numbers[index] * factors[index] for index, heading in columns.items()}
        for index, heading in columns.items():
            for message, wrong in self._checks(heading.name, values).items():
                if wrong.any():
                    row = table.rows[int(wrong.argmax())]
                    cell = quoted(str(row.cells[index]))
                    raise InputError(f"{table.place(row, index)} ({heading.name}): {cell} {message}")
        if not table.frame:  # an ephemeris has no summaries
            refuse_unlabelled_summary(table, columns, np.column_stack(list(values.values())))
        return values

    def _checks(self, name: str, values: Values) -> dict[str, Array]:
        """The rows that each message is true of."""
        column, point_mass = values[name], self.quantities.point_mass
        checks = {"is not a finite number. Correct or remove that start.": ~np.isfinite(column)}
        if (name == "time_of_flight" and name not in self.quantities.state) or (point_mass and name not in CARTESIAN):
            checks["must be greater than zero. Correct or remove that start."] = column <= 0
        if point_mass and name == "x":
            at_origin = (column == 0) & (values["y"] == 0) & (values["z"] == 0)
            checks["puts the start at the centre of the frame. Correct or remove that start."] = at_origin
        if point_mass and name == "final_mass":
            checks["is more than the mass at the start. Check both columns and their units."] = column > values["m"]
        return checks

    def _factor(self, heading: Heading) -> float:
        kind = self.quantities.units[heading.name]
        unit = heading.unit or heading.implied_unit or self.units.get(kind)
        if unit is None and kind:
            raise InputError(
                f"column {heading.name}: has no unit. State it in a heading, as in `{heading.name} [{kind}]`, "
                f"or give {KINDS.get(kind, 'it')} among the units of an option such as {_example(self.quantities)}."
            )
        try:
            factor = unit_factor(unit or "", kind)
        except InputError as error:
            raise InputError(f"column {heading.name}: {error}") from error
        if kind in self.units and unit_factor(self.units[kind], kind) != factor:
            source = " as GMAT writes it" * (not heading.unit)
            raise InputError(
                f"column {heading.name}: is in {unit}{source}, and --units says {self.units[kind]}. "
                "Leave that out of --units, or correct the heading."
            )
        return factor


def _is_near_the_start(values: Values, model: "SymbolicModel") -> bool:
    from gcnet.core.symbolic.forces import gravity_at  # which imports heyoka, and `gcnet --help` does not need that

    start, radius = model.start, math.hypot(*model.start[:3])
    circular = math.sqrt(math.hypot(*gravity_at(model, start[:3])) * radius)
    offsets = np.column_stack([values[name] for name in CARTESIAN]) - start[:6]
    position, velocity = (np.median(np.linalg.norm(part, axis=1)) for part in (offsets[:, :3], offsets[:, 3:]))
    speed = math.hypot(*start[3:6]) + circular
    mass_fits = all(abs(np.median(values["m"]) - mass) < NEAR_THE_START * mass for mass in start[6:])
    return bool(position < NEAR_THE_START * radius and velocity < NEAR_THE_START * speed and mass_fits)


def _read_numbers(table: Table, columns: Columns) -> dict[int, Array]:
    def typed() -> Iterator[str]:
        return (cell for row in table.rows for index in columns if not isinstance(cell := row.cells[index], Exact))

    # A German spreadsheet writes 100200 as 100.200. Three decimals in every cell are a fixed format, though.
    in_doubt = (
        table.separator in (";", "\t", CELLS)
        and not any(decimal_mark(cell) == "." for cell in typed())
        and not (table.separator == "\t" and all(map(_POINT_OR_THOUSANDS.fullmatch, typed())))
    )
    if not in_doubt:
        with suppress(ValueError):
            return {index: np.array([float(row.cells[index]) for row in table.rows]) for index in columns}
    # 1,500 is read by the decimal mark that the other cells prove, if they agree.
    marks = set(map(decimal_mark, typed())) - {None}
    in_doubt, mark = in_doubt or "," in marks, next(iter(marks)) if len(marks) == 1 else None
    numbers = {index: np.empty(len(table.rows)) for index in columns}
    for position, row in enumerate(table.rows):
        for index, heading in columns.items():
            cell = row.cells[index]
            try:
                if not cell:
                    raise InputError("is empty. Fill it in, or remove that start.")
                if isinstance(cell, Exact):
                    numbers[index][position] = float(cell)
                elif in_doubt and _POINT_OR_THOUSANDS.fullmatch(cell):
                    raise InputError(
                        f"{quoted(cell)} is ambiguous: the point may mark decimals or thousands. "
                        f"Write {cell.replace('.', '')} or {cell}0."
                    )
                else:
                    numbers[index][position] = parse_number(cell, mark)
            except InputError as error:
                raise InputError(f"{table.place(row, index)} ({heading.name}): {error}") from error
    return numbers
