import heyoka as hy
import numpy as np
import pytest

from gcnet.core.errors import InputError
from gcnet.core.mission.schema import UserAcceleration
from gcnet.core.mission.user_acceleration import user_acceleration

HEAD = "import math, heyoka as hy, numpy as np\ndef push(r, v, m):\n"


def evaluated(source, states=7):
    variables = hy.make_vars(*"abcdefg"[:states])
    result = user_acceleration(UserAcceleration(file="own.py", function="push", source=source), variables)
    return hy.cfunc(result, variables)(np.arange(1.0, states + 1)).tolist()


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("return [r[0], v[1], m]", [1, 5, 7]),
        ("return 0, np.float32(0.5), np.int64(2)", [0, 0.5, 2]),
        ("return np.array([1.0, 2.0, 4.0])", [1, 2, 4]),
        ("return np.cross(r, v) / m * 7", [-3, 6, -3]),
        ("return (np.float64(2) * x for x in r - [1, 1, 1])", [0, 2, 4]),
        ("return [hy.diff(r @ r, x) for x in r]", [2, 4, 6]),
    ],
)
def test_ordinary_ways_to_write_it(body, expected):
    assert evaluated(f"{HEAD}    {body}") == pytest.approx(expected)


def test_the_file_may_print_and_hold_a_dataclass(capsys):
    source = (
        "from dataclasses import dataclass\n@dataclass\nclass Sail:\n    area: 'float'\n"
        "def push(r, v, m):\n    print('hello')\n    return [Sail(2.0).area, 0, 0]\n"
        "if __name__ == '__main__':\n    raise SystemExit\n"
    )
    assert evaluated(source) == [2, 0, 0]
    assert capsys.readouterr() == ("", "hello\n")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return [1, 2", "line 3: SyntaxError"),
        ("return [k, 0, 0]", "line 3: NameError: name 'k'"),
        ("return [math.sqrt(r[0]), 0, 0]", "line 3: TypeError.*heyoka.sqrt"),
        ("return r / np.linalg.norm(r)", "line 3: .*heyoka.sqrt"),
        ("return r if r[0] > 0 else v", "line 3: .*cannot branch"),
        ("return [1 / m, 0, 0]", "line 3: .*mass: it is None"),
        ("return r / m", "line 3: .*mass: it is None"),
        ("import no_such_package", "line 3: ModuleNotFoundError.*Install"),
        ("raise SystemExit(3)", "line 3: SystemExit"),
        ("pass", r"line 2: push returned nothing\. Return \[ax, ay, az\]"),
        ("return r[0]", "line 2: push returned expression"),
        ("return 'xyz'", "returned str"),
        ("return r[:2]", "returned 2 components"),
        ("return r[:, None]", r"shape \(3, 1\)"),
        ("return [0, '1', 0]", "ay of type str"),
        ("return [0, 0, math.nan]", "az that is not finite"),
        ("return [10**400, 0, 0]", "ax that is not finite"),
        ("return [hy.par[0], 0, 0]", "heyoka.par"),
        ("return [hy.expression('x'), 0, 0]", "unknown variable 'x'"),
        ("return [hy.sin(hy.time), 0, 0]", "heyoka.time"),
    ],
)
def test_a_fault_names_the_file_the_line_and_a_remedy(body, words):
    with pytest.raises(InputError, match=rf"^own\.py.*{words}"):
        evaluated(f"{HEAD}    {body}", states=6)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def pull(r, v, m): pass", "no function 'push' .it defines pull."),
        ("push = 3", "no function 'push'"),
        ("\ndef push(r, v): pass", "line 2: push must take three arguments"),
        ("def inner():\n    return 1 / 0\ndef push(r, v, m):\n    inner()", "line 2: ZeroDivisionError"),
    ],
)
def test_a_faulty_file(source, words):
    with pytest.raises(InputError, match=words):
        evaluated(source)
