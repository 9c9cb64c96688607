import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcnet.core import InputError
from gcnet.core.parsing.text import decode, nearest

LINES = st.sampled_from(["x [m],y [m]\n" + "1.5,-2e3\n" * 9, 'name = "lander"\n' * 60, "*****\n$$SOE\n---|---\n" * 9])


@given(
    LINES,
    st.text("aé°µ²−–σω×ß€±（着陸Пос🚀\u00a0\u202f\u200b’\n", max_size=12),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_unicode_text_is_read_exactly(lines, words, encoding):
    assert decode((lines + words).encode(encoding), kind="it") == lines + words


@given(LINES, st.lists(st.sampled_from(["é", "0.5°", "µm/s²", "–", "Müller", "€", "±"]), max_size=4))
def test_windows_text_is_read_exactly(lines, words):
    text = lines + " ".join(words)
    assert decode(text.encode("cp1252"), kind="it") == text


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0", b"a = 1\n" + bytes(64)])
def test_what_is_not_text_is_refused(content):
    with pytest.raises(InputError, match="not a text file"):
        decode(content, kind="it")


NAMES = ["slew_rate", "duration", "max_throttle", "position_sigma", "linker_script", "training.width", "seed", "v"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(other, None) for other in ("sink_rate", "observations", "min_throttle", "position_bias", "training.lr", "")],
        ("slwe_rate", "slew_rate"),
        ("Slew-Rate", "slew_rate"),
        ("throttle_max", "max_throttle"),
        ("linkerscript", "linker_script"),
        ("durations", "duration"),
        ("trainig.widht", "training.width"),
        ("sead", "seed"),
        ("V", "v"),
    ],
)
def test_only_a_near_miss_gets_a_suggestion(typed, meant):
    assert nearest(typed, NAMES) == meant
