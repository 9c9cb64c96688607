"""Writes `aerocapture` at other bodies, with other vehicles: ``python tests/benchmarks/other_aerocaptures.py``.

Each has an exponential atmosphere, and enters in the middle of its corridor. Give the files to `gcnet run`.
"""

from pathlib import Path

from gcnet.core.mission.file import shipped_file

MARS = {
    "body": "4.282829e13, 3393940.0, 17160.0, 1.958616e-3, 7.088218e-5",
    "air": "exp(interp(altitude(s), 5e3 * np.arange(len(DENSITIES)), np.log(DENSITIES)))",
    "parking": "RADIUS + 500e3",
    "mass": "1089 kg",
    "lift": "0.88 * 0.404, 1.12 * 0.404",
    "density": "Between(0.5, 1.5)",
    "entry": "130 km",
    "exit": "131e3",
    "speed": "5687.156 m/s",
    "slope": "-10.8125 deg",
    "heading": "38.0407 deg",
    "flux": "200e3 W",
    "heat": "25e6 J",
    "load": "4 standard_gravity",
    "within": "1200 s",
    "period": '"1 s"',
}
OTHERS = {
    "earth": {
        "body": "3.986e14, 6378137.0, 21385.0, 1.0826e-3, 7.2921e-5",
        "air": "1.225 * exp(-maximum(altitude(s), 0) / 7200)",
        "mass": "5400 kg",
        "lift": "0.88 * 0.366, 1.12 * 0.366",
        "density": "Between(0.7, 1.3)",
        "entry": "120 km",
        "exit": "121e3",
        "speed": "11200 m/s",
        "slope": "-6 deg",
        "flux": "3e6 W",
        "heat": "280e6 J",
        "load": "8 standard_gravity",
    },
    "titan": {
        "body": "8.978e12, 2575e3, 0.0, 3.3e-5, 4.56e-6",
        "air": "0.35 * exp(-maximum(altitude(s), 0) / 40e3)",
        "parking": "RADIUS + 1700e3",
        "mass": "1600 kg",
        "lift": "0.88 * 0.305, 1.12 * 0.305",
        "density": "Between(0.6, 1.4)",
        "entry": "1000 km",
        "exit": "1001e3",
        "speed": "6500 m/s",
        "slope": "-35.8 deg",
        "heading": "40 deg",
        "flux": "350e3 W",
        "heat": "55e6 J",
        "within": "4000 s",
        "period": '"2 s"',
    },
}

if __name__ == "__main__":
    for name, changes in OTHERS.items():
        text = shipped_file("aerocapture").read_text()
        for key, new in changes.items():
            assert text.count(MARS[key]) == 1, key
            text = text.replace(MARS[key], new)
        Path(f"{name}-aerocapture.py").write_text(text)
