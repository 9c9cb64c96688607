import math
import subprocess
import sys

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcnet.core.errors import InputError
from gcnet.core.parsing.numerals import parse_number
from gcnet.core.parsing.text import spreadsheet_text
from gcnet.core.parsing.units import KINDS, USUAL_UNITS, coherent_unit, parse_quantity, unit_factor

AU = 149_597_870_700.0
TURN = 2 * math.pi
READINGS = {
    "m": {
        "1.3 AU": 1.3 * AU,
        "1.3 au": 1.3 * AU,
        "1,5 km": 1500,
        "0,500 km": 500,
        "1234,567 m": 1234.567,
        "1,234,567 m": 1234567,
        "1,234.5 m": 1234.5,
        "1.234,5 m": 1234.5,
        "1'500 m": 1500,
        "1.500 km": 1500,
        "1.3D+11 m": 1.3e11,
        "1.3 × 10¹¹ m": 1.3e11,
        "1.3x10^-2 m": 0.013,
        "100km": 1e5,
        " +.5 KM ": 500,
        "5. Kilometres": 5000,
        "10 nmi": 18520,
        "1000 ft": 304.8,
        "2 Mm": 2e6,
        "2 mm": 2e-3,
    },
    "m/s": {
        "−48.17 km/s": -48170,
        "– 48.17 km/s": -48170,
        "3 km/sec": 3000,
        "3 KM/S": 3000,
        "3 km s^-1": 3000,
        "3 km·s⁻¹": 3000,
        "3 km.s-1": 3000,
        "3 km / s": 3000,
        "36 km per hour": 10,
        "1 au/yr": AU / (365.25 * 86400),
    },
    "m/s^2": {
        "0.1 mm/s²": 1e-4,
        "0.1 mm/s2": 1e-4,
        "0.1 mm/s/s": 1e-4,
        "2 µm/s**2": 2e-6,
        "1 mN/kg": 1e-3,
        "5 nm/s^2": 5e-9,
    },
    "m^3/s^2": {"1 km^3/s^2": 1e9, "1 km³/s²": 1e9, "1 km3 s-2": 1e9, "1 km^3/(s*s)": 1e9, "1 km^3 s^(-2)": 1e9},
    "kg": {
        "1 500 kg": 1500,
        "1_500 kg": 1500,
        "1\u202f500\u00a0kg": 1500,
        "1.5 t": 1500,
        "2 kilotonnes": 2e6,
        "1 klb": 453.59237,
        "1 lbm": 0.45359237,
    },
    "N": {"330 mN": 0.33, "2 KN": 2000, "1 MN": 1e6, "1 lbf": 4.4482216152605, "1000 mlbf": 4.4482216152605},
    "s": {"1d": 86400, "2 Days": 172800, "1 y": 365.25 * 86400, "6 months": 15778800, "100 ms": 0.1},
    "rad": {"0.5°": math.pi / 360, "3600 arcsec": math.pi / 180, "2 mrad": 2e-3, "1000 mdeg": math.pi / 180},
    "rad/s": {
        "1 Hz": TURN,
        "2 mHz": TURN / 500,
        "60 rpm": TURN,
        "2 rads/s": 2,
        "400 gon/s": TURN,
        "1 rev/day": TURN / 86400,
        "0.001 1/s": 1e-3,
        "2 1/s": 2,
        "2 /s": 2,
        "2 s^-1": 2,
        "0.000 415 96 rad/s": 4.1596e-4,
    },
    "": {"1 %": 0.01, "1%": 0.01, "0,5 percent": 0.005, "3 ‰": 0.003, "0.99": 0.99},
}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [(text, unit, value) for unit, cases in READINGS.items() for text, value in cases.items()],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1,500 kg", "kg", "Write 1500 or 1.500"),
        ("600", "kg", "no unit"),
        ("600 m", "kg", "measures a length"),
        ("nan kg", "kg", "finite"),
        ("-inf kg", "kg", "finite"),
        ("1e999 kg", "kg", "too large"),
        ("", "kg", "finite"),
        ("1 50 kg", "kg", "not one number"),
        ("1.2.3 kg", "kg", "not one number"),
        ("2 * 300 kg", "kg", "not a unit"),
        ("1/2 kg", "kg", "not a unit"),
        ("1 h 30 min", "s", "not a unit"),
        ("600 kg + 5 kg", "kg", "not a unit"),
        ("600 kgg", "kg", "not a unit"),
        ("1 m^9^9^9", "m", "not a unit"),
        ("1 (m", "m", "not a unit"),
        ("1 m//s", "m/s", "not a unit"),
        ("1 ton", "kg", "more than one meaning"),
        ("10 nm", "m", "more than one meaning"),
        ("10 nm/h", "m/s", "more than one meaning"),
        *((f"1 {unit}", "kg", "more than one meaning") for unit in ("mt", "Mt", "kton", "mton", "Tons", "mlb")),
        ("1 Mlbf", "N", "more than one meaning"),
        ("1 N/mt", "m/s^2", "more than one meaning"),
        *((f"1 {unit}", "rad", "more than one meaning") for unit in ("mil", "mils", "grad", "Grade")),
        ("1 mil/s", "rad/s", "Use mrad or deg"),
        ("1 ton_force", "N", "more than one meaning"),
        *((f"1 {unit}", "", "logarithmic") for unit in ("dB", "Np", "octave", "decades")),
        ("1 md", "s", "more than one meaning"),
        ("1 %", "rad", "measures a plain number"),
        ("1 deg", "", "measures an angle"),
        ("10 Hz", "s", "Give a time"),
        ("1" * 300 + " m", "m", "characters long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


@pytest.mark.parametrize("unit", ["dBm", "dBW", "dB/s", "degC", "degF/s", "reaumur", "gal/min", "hp", "Pas", "Nm^2"])
def test_a_model_has_no_unit_that_one_factor_does_not_convert(unit):
    with pytest.raises(InputError):
        coherent_unit(unit)


def test_no_logarithmic_or_offset_unit_of_pints_is_converted():
    registry = pint.UnitRegistry()
    odd = {name: each for name, each in registry._units.items() if not each.is_multiplicative}
    assert {"dB", "degC"} <= set(odd)
    for name in odd:
        with pytest.raises(InputError):
            unit_factor(name, f"{registry.get_root_units(name)[1]:~C}")


def test_newton_metres_are_a_torque():
    assert [unit_factor(unit, "N m") for unit in ("Nm", "mNm", "kNm")] == [1, 1e-3, 1e3]
    assert (unit_factor("mNms", "kg m^2/s"), unit_factor("1/kNm", "1/J"), coherent_unit("Nm")) == (1e-3, 1e-3, "Nm")


def test_the_usual_units_agree_with_pint():
    registry = pint.UnitRegistry()
    for unit, (kind, factor) in USUAL_UNITS.items():
        assert factor == pytest.approx(registry.Quantity(1.0, unit.replace("AU", "au")).to(kind).magnitude, rel=1e-15)


def test_a_value_has_the_same_bits_in_every_unit():
    assert {parse_quantity(text, "m") for text in ("32.09 km", "32090 m", "3209000 cm", "32,09 kilometer")} == {32090.0}
    assert parse_quantity("1.3 AU", "m") == parse_quantity("1.3 au", "m")
    assert parse_quantity("-1.598191 AU/year", "m/s") == parse_quantity("-1.598191 au/yr", "m/s")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_double_reads_back_with_either_decimal_mark(value):
    assert parse_quantity(f"{value!r} m", "m") == value
    assert parse_number(repr(value).replace(".", ","), ",") == value
    assert parse_number(f"{value:,.4f}") == float(f"{value:.4f}")


@given(st.text("0123456789.,_ -+eEdkms/^*()%°²", max_size=14), st.sampled_from(list(KINDS)))
def test_any_text_gives_a_finite_value_or_a_clear_error(text, unit):
    try:
        assert math.isfinite(parse_quantity("1" + text, unit))
    except InputError as error:
        assert str(error).endswith(".")


def test_shipped_missions_load_without_pint():
    script = """
import pickle, sys
from gcnet.core.mission.file import load_mission, shipped_missions
pickle.loads(pickle.dumps([load_mission(name) for name in shipped_missions()]))
assert "pint" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\t1"])
def test_a_formula_stays_text_in_a_spreadsheet(text):
    assert spreadsheet_text(text) == "'" + text
    assert spreadsheet_text("a" + text) == "a" + text
