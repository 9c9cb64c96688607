"""Reading starts from tables, workbooks and ephemerides, and saving them."""

import re
from pathlib import Path

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.orbits import frame_velocity
from gcnet.core.parsing.text import decode, quoted, read_bytes
from gcnet.core.starts import workbook
from gcnet.core.starts.columns import ColumnReader, Values, read_units_option
from gcnet.core.starts.definition import Starts
from gcnet.core.starts.ephemerides import ephemeris_reader
from gcnet.core.starts.frames import FRAMES, is_inertial
from gcnet.core.starts.headings import CARTESIAN, point_mass_quantities, quantities_of
from gcnet.core.starts.lines import split_lines
from gcnet.core.starts.sections import find_tables
from gcnet.core.starts.table import MAX_FILE_BYTES, MAX_STARTS, Account, Exact, Row, Table, too_many
from gcnet.core.system.files import write_file

KIND = "a table of starts"
OTHER_FORMATS = {
    rb"MATLAB \d\.\d MAT": "a MATLAB file. Save the starts with `writetable` or `writematrix`",
    rb"\x89HDF": "an HDF5 file. Save the starts as CSV",
    rb"\x93NUMPY": "a NumPy file. Save the starts with `numpy.savetxt`",
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx without one, or as CSV",
    rb"PAR1": "a Parquet file. Save the starts as CSV",
    rb"%PDF": "a PDF file. Save the starts as CSV",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ": "compressed. Unpack it first",
    rb"DAF/|NAIF/DAF": "a SPICE kernel. Write the states that you want as CSV or as an OEM",
    rb"(.{0,80}\n)?1 \w{5}[UCS] .{60}\s+2 ": "a two-line element set. Propagate it, and write the states as an OEM",
    rb"\s*[\[{]\s*[\[{\"]\S*\s*:": "JSON. Save the starts as CSV, or ask Horizons for `format=text`",
}


@checked
def load_starts(path: str | Path, mission: AnyMission, *, units: str | None = None, frame: str | None = None) -> Starts:
    """Read a table, a workbook or an ephemeris into SI units and the mission's frame.

    `units`, such as ``"km,km/s,kg,s"``, serves the columns that state none. `frame` says what the table is in:
    ``"mission"``, or ``"inertial"`` for the frame that the mission's coincides with at the start.
    """
    return read_starts(path, mission, units=units, frame=frame)[0]


def read_starts(
    path: str | Path, mission: AnyMission, *, units: str | None = None, frame: str | None = None
) -> tuple[Starts, Account]:
    """As `load_starts`, with an account of the lines that are not starts and of what was taken for granted."""
    quantities, account = quantities_of(model := model_of(mission)), Account()
    reader = ColumnReader(model, quantities, read_units_option(units, quantities))
    if frame is not None and frame.lower() not in FRAMES:
        raise InputError(f"--frame {quoted(frame)} is not known. Give `mission` or `inertial`.")
    content, place = read_bytes(Path(path), limit=MAX_FILE_BYTES, kind=KIND), str(path)
    try:
        if content.startswith(workbook.SIGNATURE):
            tables = workbook.read_workbook(content, quantities, account)
        elif ephemeris := ephemeris_reader(text := _text_of(content)):
            place += f": as {ephemeris[0]}"
            tables = [_with_mission_mass(table, reader, account) for table in ephemeris[1](text, account)]
        elif text.count("\n") > 3 * MAX_STARTS:  # before the work of splitting; empty rows may lie between starts
            raise too_many()
        else:
            tables = find_tables(*split_lines(text, quantities), quantities, account)
        values = _read_tables(tables, reader, frame and frame.lower(), account)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    states = reader.model.from_time_zero(np.column_stack([values[name] for name in quantities.state]))
    return Starts(states, **{field: values.get(name) for name, field in quantities.optimum.items()}), account


@checked
def save_starts(starts: Starts, path: str | Path, *, mission: AnyMission | None = None) -> None:
    """Write `starts` as CSV in SI units, so that `load_starts` reads back the same bits.

    The columns get the names of the `mission`'s states, or without one those of a point mass.
    """
    states = starts.states[:, : model_of(mission).clock if mission else None]
    width = states.shape[1]
    quantities = quantities_of(model_of(mission)) if mission else point_mass_quantities(width)
    if width != len(quantities.state):
        raise InputError(
            f"{path}: the starts have {width} values each, not {quantities.header()}. Give their own `mission`."
        )
    columns = dict(zip(quantities.state, states.T, strict=True))
    for name, field in quantities.optimum.items():
        if (values := getattr(starts, field)) is not None:
            if not np.isfinite(values).all():
                raise InputError(f"{path}: some starts have no known {name}. Leave them out, or save only the states.")
            columns[name] = values
    rows = np.column_stack(list(columns.values())).tolist()
    lines = [quantities.header(list(columns)), *(",".join(map(repr, row)) for row in rows)]
    write_file(Path(path), "\n".join(lines) + "\n")


def _text_of(content: bytes) -> str:
    for signature, message in OTHER_FORMATS.items():
        if re.match(signature, content[:1000]):
            raise InputError(f"is {message}.")
    return decode(content, kind=KIND)


def _with_mission_mass(table: Table, reader: ColumnReader, account: Account) -> Table:
    """Most ephemerides cannot state a mass, and an OPM states one whether or not the mission has any."""
    assert table.header is not None
    if not reader.quantities.point_mass:
        raise InputError(f"holds an orbit, and this model has other states. Give {reader.quantities.header()} as CSV.")
    mass, stated = float(reader.model.start[6:].sum()), len(table.header.cells) > len(CARTESIAN)
    if stated == bool(mass):
        return table
    if mass:
        account.note(f"It states no mass, so each start has the mission's, {mass:g} kg.")
    else:
        account.note("Its mass is not used, since the mission has none.")
    table.header = Row(0, table.header.cells[: len(CARTESIAN)] + ["m [kg]"] * bool(mass))
    table.rows = [Row(row.line, row.cells[: len(CARTESIAN)] + [Exact(mass)] * bool(mass)) for row in table.rows]
    return table


def _read_tables(tables: list[Table], reader: ColumnReader, frame: str | None, account: Account) -> Values:
    if sum(len(table.rows) for table in tables) > MAX_STARTS + len(tables):  # each may have a row of units
        raise too_many()
    model, parts, inertial = reader.model, list[Values](), False
    spin = model.rotation_rate(model.nominal_parameters)
    for table in tables:
        if table.header and not table.rows:
            continue
        columns, values = reader.read(table)
        if parts and values.keys() != parts[0].keys():
            assert table.header is not None
            raise InputError(f"row {table.header.line}: has other columns than the first header. Make them the same.")
        if not reader.quantities.point_mass:
            if frame == "inertial":
                raise InputError("a model with states of its own has only its own frame. Leave out --frame.")
        elif inertial := is_inertial(table, columns.values(), model.labels, spin, frame, account, inertial):
            carried = frame_velocity(spin, np.column_stack([values[axis] for axis in "xyz"]))
            values |= {f"v{axis}": values[f"v{axis}"] - part for axis, part in zip("xyz", carried.T, strict=True)}
        parts.append(values)
    values = {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}
    count = max(map(len, values.values()), default=0)
    if not count:
        raise InputError("has a header and no starts. Add a row for each start.")
    if count > MAX_STARTS:
        raise too_many()
    return values
