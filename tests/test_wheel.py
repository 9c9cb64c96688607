import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SEGMENTS = ("cli", "core", "export", "ground", "onboard", "report", "sim", "study")


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(tmp_path):
    source = tmp_path / "source"
    for segment in SEGMENTS:
        shutil.copytree(ROOT / segment, source / segment, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    wanted = {f"gcnet/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source], check=True)

    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted
    assert "gcnet/core/shipped/landing/network.safetensors" in wanted
