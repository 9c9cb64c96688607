"""Starts from workbooks and ephemerides."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcnet.core import InputError, load_mission
from gcnet.core.starts.file import load_starts, read_starts

LANDING, TRANSFER = load_mission("landing"), load_mission("transfer")
AU, DAY = 149_597_870_700.0, 86_400.0
NOMINAL = np.array([*TRANSFER.start.position, *TRANSFER.start.velocity])
STATES = np.array([NOMINAL, NOMINAL * 1.001])
INERTIAL = STATES + np.pad(np.cross([0, 0, TRANSFER.dynamics.rotation_rate], STATES[:, :3]), [(0, 0), (3, 0)])
KM, AU_DAY = INERTIAL / 1e3, INERTIAL / AU * np.repeat([1, DAY], 3)
EPOCH = "2030-01-01T00:00:00"
CCSDS_HEADER = f"CREATION_DATE = {EPOCH}\nORIGINATOR = TEST\n"
METADATA = "OBJECT_NAME = A\nOBJECT_ID = 1\nCENTER_NAME = SUN\nREF_FRAME = ICRF\nTIME_SYSTEM = TDB\n"
KEYWORDS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STARS = "*" * 40


def numbers(state, separator=" "):
    return separator.join(f"{value: .16E}" for value in state)


def segment(states):
    rows = "".join(f"{EPOCH} {numbers(state)}\n" for state in states)
    return f"META_START \n{METADATA}COMMENT anywhere\nSTART_TIME = {EPOCH}\nSTOP_TIME = {EPOCH}\nMETA_STOP\n{rows}"


def opm(state, more=""):
    vector = "".join(f"{keyword} = {value!r}\n" for keyword, value in zip(KEYWORDS, state.tolist(), strict=True))
    return f"CCSDS_OPM_VERS = 2.0\n{CCSDS_HEADER}{METADATA}EPOCH = {EPOCH}\n{vector}{more}"


def xml(lines):
    return "".join("<{0}>{1}</{0}>".format(*line.split(" = ")) for line in lines.splitlines())


def oem_xml():
    vectors = [f"EPOCH = {EPOCH}\n" + "\n".join(map("{} = {}".format, KEYWORDS, state)) for state in KM]
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<oem id="CCSDS_OEM_VERS" version="2.0"><header>{xml(CCSDS_HEADER)}'
        f"</header><body><segment><metadata>{xml(METADATA)}<START_TIME>{EPOCH}</START_TIME><STOP_TIME>{EPOCH}"
        f"</STOP_TIME></metadata><data>{''.join(f'<stateVector>{xml(own)}</stateVector>' for own in vectors)}"
        "</data></segment></body></oem>"
    )


def stk(states, keywords="", form="EphemerisTimePosVel", time="0.0"):
    rows = "".join(f"{time} {numbers(state)}\n" for state in states)
    return (
        f"stk.v.11.0\n# a comment\nBEGIN Ephemeris\nNumberOfEphemerisPoints 2\nCentralBody Sun\n"
        f"CoordinateSystem ICRF\n{keywords}\n{form}\n\n{rows}\nEND Ephemeris\n"
    )


def horizons(units, legend, rows):
    return (
        f"{STARS}\n X= 1.0 Y= 2.0 Z= 3.0\nCenter body name: Sun (10)    {{source: DE441}}\nOutput units    : {units}\n"
        f"Reference frame : ICRF\n{STARS}\n{legend}\n{STARS}\n$$SOE\n{''.join(rows)}$$EOE\n{STARS}\nNotes on X, Y, Z\n"
    )


def vector_lines(state, labels):
    values = [f"{label}{value: .16E}" for label, value in zip(labels, state, strict=True)]
    return f"2462502.5 = A.D. 2030-Jan-01 00:00:00.0 TDB\n {' '.join(values[:3])}\n {' '.join(values[3:])}\n"


LABELS, LEGEND = ("X =", "Y =", "Z =", "VX=", "VY=", "VZ="), "JDTDB\n  X  Y  Z\n  VX  VY  VZ"
COVARIANCE = (
    f"COVARIANCE_START\nEPOCH = {EPOCH}\n" + "".join("1.0 " * n + "\n" for n in range(1, 7)) + "COVARIANCE_STOP\n"
)
OEM = f"CCSDS_OEM_VERS = 2.0\n{CCSDS_HEADER}{segment(KM)}"
FORMS = {
    "oem": OEM,
    "oem 1.0": OEM.replace("2.0", "1.0", 1),
    "oem segments": f"CCSDS_OEM_VERS = 3.0\n{CCSDS_HEADER}{segment(KM[:1])}{COVARIANCE}{segment(KM[1:])}",
    "oem xml": oem_xml(),
    "oem with no degree": OEM.replace("META_STOP", "INTERPOLATION = HERMITE\nUSEABLE_STOP_TIME = never\nMETA_STOP"),
    "oem xml with no degree": oem_xml().replace("</metadata>", "<INTERPOLATION>LAGRANGE</INTERPOLATION></metadata>"),
    "two opms": opm(KM[0]) + opm(KM[1], "MASS = 900.0 [kg]\n"),
    "stk": stk(INERTIAL),
    "stk in km": stk(KM, "DistanceUnit Kilometers\nBEGIN SegmentBoundaryTimes\n0.0\nEND SegmentBoundaryTimes"),
    "stk closed": stk(INERTIAL).replace("\nEND", "End EphemerisTimePosVel\nEND"),
    "stk as a block": stk(INERTIAL, form="BEGIN EphemerisTimePosVel").replace("\nEND", "END EphemerisTimePosVel\nEND"),
    "stk with dates": stk(INERTIAL, "TimeFormat UTCG", time="1 Jan 2030 00:00:00.000"),
    "stk with accelerations": stk(np.pad(INERTIAL, [(0, 0), (0, 3)]), form="EphemerisTimePosVelAcc"),
    "horizons csv": horizons(
        "AU-D",
        "JDTDB, Calendar Date (TDB), X, Y, Z, VX, VY, VZ, LT,",
        [f"2462502.5, A.D. 2030-Jan-01 00:00:00.0, {numbers(state, ',')}, 0.1,\n" for state in AU_DAY],
    ),
    "horizons labelled": horizons(
        "KM-S", LEGEND + "\n LT RG RR", [vector_lines(state, LABELS) + " LT= 1.0 RG= 2.0 RR=-3.0\n" for state in KM]
    ),
    "horizons plain": horizons("KM-D", LEGEND, [vector_lines(state, [""] * 6) for state in AU_DAY * AU / 1e3]),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("starts") / "starts"


@pytest.mark.parametrize("form", FORMS)
def test_every_ephemeris_gives_the_same_starts_once_its_frame_is_declared(path, form):
    path.write_text(FORMS[form], newline="\r\n")
    np.testing.assert_allclose(load_starts(path, TRANSFER, frame="inertial").states, STATES, rtol=1e-14)
    with pytest.raises(InputError, match=r"as (CCSDS O.M|STK ephemeris|JPL Horizons): .*'ICRF'.*--frame inertial"):
        load_starts(path, TRANSFER)


def test_the_missions_own_frame_needs_no_declaration_about_its_own_centre(path):
    path.write_text(OEM.replace("ICRF", "ECLIPJ2000"))
    np.testing.assert_allclose(load_starts(path, TRANSFER).states, STATES, rtol=1e-14)
    path.write_text(OEM.replace("ICRF", "ECLIPJ2000").replace("SUN", "EARTH"))
    with pytest.raises(InputError, match="about 'EARTH'"):
        load_starts(path, TRANSFER)
    assert "Its centre is 'EARTH'" in read_starts(path, TRANSFER, frame="inertial")[1].notes[0]


def test_an_stk_file_with_no_central_body_is_about_the_earth(path):
    text = stk(INERTIAL).replace("ICRF", "ECLIPJ2000")
    path.write_text(text)
    np.testing.assert_allclose(load_starts(path, TRANSFER).states, STATES, rtol=1e-14)
    path.write_text(text.replace("CentralBody Sun\n", ""))
    with pytest.raises(InputError, match=r"about 'Earth .*CentralBody"):
        load_starts(path, TRANSFER)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Ecliptic of J2000.0\nOutput type     : GEOMETRIC cartesian states\nCenter-site name: BODY CENTER", None),
        ("ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch   ", None),
        ("ICRF/J2000.0\nCoordinate systm: Earth Mean Equator and Equinox of Reference Epoch", "is in the frame"),
        ("FK4/B1950.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch", "is in the frame"),
        ("Ecliptic of J2000.0\nCenter body name: Solar System Barycenter (0)", "about 'Solar System Barycenter"),
        ("Ecliptic of J2000.0\nOutput type     : LT CORRECTED cartesian states", "for geometric states"),
        ("Ecliptic of J2000.0\nOutput type     : LT+S CORRECTED cartesian states", "for geometric states"),
        ("Ecliptic of J2000.0\nCenter-site name: (user defined site below)", "centred on the site"),
    ],
)
def test_horizons_must_give_geometric_states_in_the_missions_frame(path, header, message):
    path.write_text(FORMS["horizons csv"].replace("ICRF", header))
    if message:
        with pytest.raises(InputError, match=message):
            load_starts(path, TRANSFER)
    else:
        np.testing.assert_allclose(load_starts(path, TRANSFER).states, STATES, rtol=1e-14)


def test_the_mass_is_the_files_or_else_the_missions(path):
    path.write_text(opm(KM[0], "MASS = 590.0\n") + opm(KM[1]))
    starts, account = read_starts(path, LANDING, frame="mission")
    assert starts.states[:, 6].tolist() == [590, 600]
    assert "It states no mass, so each start has the mission's, 600 kg." in account.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OEM + f"{EPOCH} 1.0 2.0 3.0\n", "CCSDS OEM: .*line 16"),
        (opm(KM[0]).replace("Y_DOT", "X = 1.0\nY_DOT"), "states X twice"),
        (opm(KM[0]).replace("\nY =", " [m]\nY ="), "CCSDS OPM: .*'m'"),
        (opm(KM[0]) + ",5", "CCSDS OPM"),
        (stk(INERTIAL[:1]), "states '2' points, and holds 1"),
        (stk(INERTIAL)[:-18], "lacks `END Ephemeris`"),
        (stk(INERTIAL[:, :5]), "row 10: is not a time and 6 numbers"),
        (stk(INERTIAL, form="EphemerisLLATimePosVel"), "'EphemerisLLATimePosVel' is not read"),
        (stk(INERTIAL, "DistanceUnit Furlongs"), "'Furlongs' is not read"),
        (FORMS["horizons csv"].replace("$$EOE", ""), "no whole table"),
        (FORMS["horizons csv"].replace("AU-D", ""), "Output units"),
        (FORMS["horizons labelled"].replace(" RR=-3.0", "", 1), "row 13: has 9 values"),
        (horizons("KM-S", "JDTDB\n EC QR IN", []), "no positions and velocities"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_damaged_ephemeris_is_refused_by_its_format(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_starts(path, TRANSFER, frame="inertial")


@settings(max_examples=200)
@given(st.sampled_from(sorted(FORMS)), st.data())
def test_losing_or_doubling_a_line_never_changes_a_state(path, form, data):
    lines = FORMS[form].splitlines(keepends=True)
    index = data.draw(st.integers(0, len(lines) - 1))
    if lines[index].startswith("DistanceUnit"):  # STK's default is metres
        return
    path.write_text(
        "".join([*lines[:index], *[lines[index]] * data.draw(st.sampled_from([0, 2])), *lines[index + 1 :]])
    )
    try:
        states = load_starts(path, TRANSFER, frame="inertial").states
    except InputError:
        return
    assert np.isclose(states[:, None], STATES, rtol=1e-14).all(2).any(1).all()


HEADER = ["case", "x [km]", "y [km]", "z [km]", "vx [m/s]", "vy [m/s]", "vz [m/s]", "m [kg]"]
ROW = ["#a", 100.125, 149.725, 1.125, 25, -25, 20, 601]
IN_SI = [100125, 149725, 1125, 25, -25, 20, 601]


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_with_the_header(path):
    typed = [*ROW[:4], "25,0", *ROW[5:]]
    save_book(path, notes=[["Made on", 3]], cases=[[], ["Starts"], HEADER, ROW, [], typed])
    starts, account = read_starts(path, LANDING)
    np.testing.assert_allclose(starts.states, [IN_SI] * 2, rtol=1e-15)
    assert account.sentences()[0] == "Passed over: row 2 (title)."
    assert "'notes'" in account.notes[0]
    for rows, units in [([ROW[1:]], "km,m/s,kg"), (list(zip(HEADER, ROW, strict=True)), None)]:
        np.testing.assert_allclose(load_starts(save_book(path, only=rows), LANDING, units=units).states, [IN_SI])


def test_a_formula_gives_its_stored_result(path):
    with zipfile.ZipFile(save_book(path, a=[HEADER, [*ROW[:7], "=1+600"]])) as book:
        members = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, content in members.items():
            book.writestr(name, re.sub(rb"</f><v ?(/|></v)>", b"</f><v>601</v>", content))
    np.testing.assert_allclose(load_starts(path, LANDING).states, [IN_SI])


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [HEADER, ROW], "b": [HEADER, ROW]}, "each hold starts"),
        ({"a": [[], HEADER, ROW, [*ROW[:7], "=1+600"]]}, r"row 4, column 8 \(m\): '=1\+600' is not a number"),
        ({"a": [HEADER, [*ROW[:7], True]]}, "'True' is not a number"),
        ({"a": [HEADER, ["a", "100.200", *ROW[2:]]]}, "row 2, column 2 .*ambiguous"),
        ({"a": [HEADER, ROW, ["Mean", *ROW[1:]]]}, "row 3, column 1: .*summary"),
        ({"a": [HEADER, ROW, ["b", *["#DIV/0!"] * 7]]}, "row 3, column 2"),
        ({"a": [HEADER[1:], ROW[1:], ["#N/A"] * 7]}, "row 3, column 1"),
        ({"a": [HEADER[1:], ROW[1:], ["=B9"] * 7]}, "row 3, column 1"),
        ({"a": [HEADER, {"XFD": 1}, *[[1]] * 700]}, "over 10,000,000 cells"),
        ({}, "is empty"),
    ],
)
def test_faults_in_a_workbook_are_named(path, sheets, message):
    with pytest.raises(InputError, match=message):
        load_starts(save_book(path, **sheets), LANDING)
