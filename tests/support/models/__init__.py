"""Users' models for tests. Each function gives the mission, after any `old: new` replacements in its text."""

from pathlib import Path

from gcnet.core.mission.file import load_model

FOLDER = Path(__file__).parent


def edited(path, changes=None):
    text = path.read_text()
    for old, new in (changes or {}).items():
        assert old in text, old
        text = text.replace(old, new)
    return load_model(Path(path.name), text)


def double_integrator(changes=None):
    """Comes to rest at the origin in a fixed 30 periods. From (x, v), the least cost is (12x² + 12xvT + 4v²T²)/T³."""
    return edited(FOLDER / "cart.py", changes)


def stopping_integrator():
    """The same, but it ends by an event: it crosses the origin slowly, in about 30 periods."""
    return edited(FOLDER / "buffer.py")


def quadrotor(changes=None):
    return edited(FOLDER / "drone.py", changes)


def radar(changes=None):
    return edited(FOLDER / "radar.py", changes)
