"""The kinds of value that a mission holds, each with its checks.

Python and JSON give plain numbers in SI units. Under the context `FROM_FILE`, a quantity must state its unit.
"""

import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, TypeAdapter, ValidationInfo, WrapValidator

from gcnet.core.errors import InputError
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import KINDS, parse_quantity

FROM_FILE = {"from_file": True}
LONGEST_NAME = 200  # bytes: file systems take 255, and exported files add a suffix
MAX_STEPS = 10_000_000  # guidance periods in one flight
MAX_TABLE_ROWS = 100
REVERSALS, ROUGHNESS = 25, 0.1  # allowed by default; see core/symbolic/smoothness.py
WIDEST_SHARE = 0.2  # a wider normal spread would draw a negative mass or thrust within 5σ
SMALLEST, LARGEST = 1e-30, 1e30  # in SI units; beyond them the problem's scales overflow


class ConflictError(InputError):
    """Values that are each valid and do not fit together. `key` is the one to change, within the checked table."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def require(holds: object, key: str, message: str) -> None:
    if not holds:
        raise ConflictError(key, message)


def _quantity(unit: str) -> BeforeValidator:
    def read(value: Any, info: ValidationInfo) -> float:
        if isinstance(value, str):
            number = parse_quantity(value, unit)
        elif isinstance(value, bool) or not hasattr(value, "__float__") or hasattr(value, "units"):
            raise InputError(f'{quoted(value)} is not {KINDS[unit]}. Write it as in "1.5 {unit or "%"}".')
        elif unit and info.context == FROM_FILE:
            raise InputError(f'{value} has no unit. Add the one you mean, in quotes, as in "{value} {unit}".')
        else:
            number = value
        if not abs(number) <= LARGEST:
            raise InputError(f"{quoted(value)} is out of range. Give a finite value below {LARGEST:g} in SI units.")
        return float(number)

    return BeforeValidator(read)


def _positive(value: float) -> float:
    if value < SMALLEST:
        raise InputError("must be greater than zero. Check its sign and its exponent.")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError("cannot be negative. Check its sign.")
    return value


def _not_a_bare_percentage(value: Any) -> Any:
    plain = isinstance(value, int | float) or (isinstance(value, str) and value.strip()[-1:].isdigit())
    if plain and parse_quantity(str(value), "") >= 1:
        raise InputError(f'{value} is a share of 100 % or more. For a percentage, write "{value} %".')
    return value


def _share(value: Any, info: ValidationInfo) -> Any:
    return _not_a_bare_percentage(value) if info.context == FROM_FILE else value


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("must be a whole number, not true or false.")
    return value


def _three(value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != 3:
        raise InputError('must be a list of three quantities, for x, y and z, each with its unit: ["…", "…", "…"].')
    return value


def _two(value: Any) -> Any:
    if not (isinstance(value, list | tuple) and len(value) == 2):
        raise InputError('must be a list of its lower and its upper end, as in ["0 N", "30 N"].')
    return value


def _one_or_three(quantity: Any) -> WrapValidator:
    """Chooses by the value's form, so that a fault is reported once and not for each member of a union."""
    one = Annotated[quantity, NotNegative]
    single: TypeAdapter[Any] = TypeAdapter(one)
    triple: TypeAdapter[Any] = TypeAdapter(Annotated[tuple[one, one, one], BeforeValidator(_three)])

    def read(value: Any, _: Any, info: ValidationInfo) -> Any:
        listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        return (triple if listed else single).validate_python(value, context=info.context)

    return WrapValidator(read)


def check_name(name: str) -> str:
    """`name`, if a file can be called that."""
    if not name.strip(". "):
        cause = "it is blank or only dots"
    elif "/" in name:
        cause = "it holds a slash"
    elif not name.isprintable():
        cause = "it holds a line break, or a control or invisible character"
    elif len(unicodedata.normalize("NFC", name).encode()) > LONGEST_NAME:
        cause = f"it is over {LONGEST_NAME} bytes long"
    else:
        return unicodedata.normalize("NFC", name)
    raise InputError(f"{quoted(name)} cannot name the exported files, because {cause}. Choose another name.")


def _name(name: str, info: ValidationInfo) -> str:
    """A stored mission keeps the name that its release accepted."""
    return name if info.mode == "json" and "/" not in name and name.strip(".") else check_name(name)


def _rows(value: Any) -> Any:
    rows = value if isinstance(value, list | tuple) else []
    if not (2 <= len(rows) <= MAX_TABLE_ROWS and all(isinstance(row, list | tuple) and len(row) == 3 for row in rows)):
        raise InputError(f'must be a list of 2 to {MAX_TABLE_ROWS} rows, each like ["1 AU", "0.3 N", "3000 s"].')
    return value


def _outwards(rows: Any) -> Any:
    for number, (inner, outer) in enumerate(pairwise(rows), 2):
        if outer[0] <= inner[0]:
            raise InputError(f"row {number} is no farther out than the one before. Sort the rows by distance.")
    return rows


def _without_zone(epoch: str) -> str:
    if epoch.endswith("+00:00"):
        raise InputError("ends in Z, which means UTC. Give it in TDB, without the Z.")
    return epoch


def _label(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= LONGEST_NAME):
        raise InputError(f"must be one line of 1 to {LONGEST_NAME} ASCII characters, as ephemeris files require.")
    return text.strip()


def _epoch(value: Any) -> str:
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    moment = None
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
    for day_of_year in ("%Y-%jT%H:%M:%S", "%Y-%jT%H:%M:%S.%f"):
        with suppress(ValueError):
            moment = moment or datetime.strptime(text, day_of_year)
    if moment is None or not isinstance(value, str | date):
        raise InputError(f'{quoted(value)} is not an ISO 8601 date. Write it as in "2030-01-31T12:00:00".')
    if moment.tzinfo not in (None, UTC):
        raise InputError("cannot have a time zone. Give the time without one, in the `time_system`.")
    return moment.isoformat()


Positive = AfterValidator(_positive)
NotNegative = AfterValidator(_not_negative)
Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Upper = BeforeValidator(lambda value: value.strip().upper() if isinstance(value, str) else value)

Length = Annotated[float, _quantity("m")]
Speed = Annotated[float, _quantity("m/s")]
Acceleration = Annotated[float, _quantity("m/s^2")]
Mass = Annotated[float, _quantity("kg")]
Force = Annotated[float, _quantity("N")]
Duration = Annotated[float, _quantity("s")]
Angle = Annotated[float, _quantity("rad")]
AngularRate = Annotated[float, _quantity("rad/s")]
Gravity = Annotated[float, _quantity("m^3/s^2"), Positive]
Number = Annotated[float, _quantity("")]
Share = Annotated[Number, BeforeValidator(_share), NotNegative]
Count = Annotated[int, BeforeValidator(_whole), NotNegative]
THREE = BeforeValidator(_three)
Position = Annotated[tuple[Length, Length, Length], THREE]
Velocity = Annotated[tuple[Speed, Speed, Speed], THREE]
Lengths = Annotated[float | tuple[float, float, float], _one_or_three(Length)]
Speeds = Annotated[float | tuple[float, float, float], _one_or_three(Speed)]
Accelerations = Annotated[float | tuple[float, float, float], _one_or_three(Acceleration)]
Angles = Annotated[float | tuple[float, float, float], _one_or_three(Angle)]
Shares = Annotated[float | tuple[float, float, float], _one_or_three(Share)]
ForceBand = Annotated[tuple[Annotated[Force, NotNegative], Annotated[Force, Positive]], BeforeValidator(_two)]
Name = Annotated[str, AfterValidator(_name)]
Label = Annotated[str, AfterValidator(_label)]
Epoch = Annotated[str, BeforeValidator(_epoch)]
Date = Annotated[Epoch, AfterValidator(_without_zone)]
_ThrustRow = tuple[Annotated[Length, Positive], Annotated[Force, Positive], Annotated[Duration, Positive]]
ThrustTable = Annotated[tuple[_ThrustRow, ...], BeforeValidator(_rows), AfterValidator(_outwards)]
