"""Reading mission files."""

import tomllib
from pathlib import Path

from gcnet.core.mission import Mission

SHIPPED = Path(__file__).parent / "shipped"


def load_mission(source: str | Path) -> Mission:
    """Read a mission from a TOML file, or by the name of a shipped one."""
    path = Path(source) if Path(source).is_file() else SHIPPED / f"{source}.toml"
    return Mission.model_validate(tomllib.loads(path.read_text()))


def shipped_missions() -> tuple[str, ...]:
    """The names of the missions that come with gcnet."""
    return tuple(sorted(path.stem for path in SHIPPED.glob("*.toml")))
