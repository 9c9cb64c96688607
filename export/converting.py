"""Converting a weight image of format 1, which the first release wrote."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.fields import check_name
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.blocks import thrust_blocks
from gcnet.core.network.definition import Layer, Network
from gcnet.core.network.envelope import Envelope
from gcnet.core.symbolic.cutoff import NEAR_GATES, Cutoff
from gcnet.core.symbolic.model import Finish
from gcnet.export.c.writer import header_text
from gcnet.export.checked_files import Forms
from gcnet.export.delivery import Delivery, budget_of, deliver, write_delivery
from gcnet.export.image.guidance_constants import GuidanceConstants
from gcnet.export.image.packing import Words, interface_hash, pack_network, sealed
from gcnet.onboard.image import constant

LARGEST_IMAGE = 2**25  # bytes; twice the most weights that can be exported
INPUTS = ("x [m]", "y [m]", "z [m]", "vx [m/s]", "vy [m/s]", "vz [m/s]", "m [kg]", "time_to_go [s]")
REMEDY = "Restore it from a copy, or export its run again."


class _FirstFormat:
    """The fields of a format-1 image, at the places that its release gave them."""

    def __init__(self, words: Words) -> None:
        self._words, self._next = words, 80
        self.interface, inputs, commands, depth, ellipsoids, answers = words[3:9].tolist()
        self.digest, self.by_time = words[13:21], words[21] == 1
        zoom4, trim = self._floats(11, 2).tolist()
        period = float(f"{1 / self._doubles(22, 1)[0]:.15g}")

        layers, width = [], inputs + 7 * bool(zoom4)
        for entry in words[56:80][:depth].tolist():
            rows = self._take((width + 1) * (entry & 0xFFFF)).view("<f4").reshape(width + 1, -1)
            layers.append(Layer(rows[1:].T, rows[0], list(ACTIVATIONS)[entry >> 16]))
            width = rows.shape[1]
        origin, scale = self._take(4 * inputs).view("<f8").reshape(inputs, 2).T
        size = inputs * (inputs + 3) // 2
        shapes = self._take(ellipsoids * size).view("<f4").reshape(ellipsoids, size)
        factors = np.zeros((ellipsoids, inputs, inputs))
        factors[:, *np.tril_indices(inputs)] = shapes[:, inputs:]
        known = self._take(answers * (2 * inputs + commands)).reshape(answers, -1)
        self.states, self.commands = known[:, : 2 * inputs].copy().view("<f8"), known[:, 2 * inputs :].view("<f4")

        envelope = Envelope(shapes[:, :inputs], factors) if ellipsoids else None
        frame, zoom = "that of the mission which the image was exported for", min(max(zoom4**0.25, 1e-9), 1e3)
        blocks = thrust_blocks(width, zoom if zoom4 else 0.0, trim)
        self.network = Network(
            origin, scale, tuple(layers), INPUTS[:inputs], frame, period, envelope=envelope, **blocks
        )

    def _take(self, count: int) -> Words:
        self._next += count
        return self._words[self._next - count : self._next].copy()

    def _floats(self, first: int, count: int) -> np.ndarray:
        return self._words[first : first + count].view("<f4").astype(float)

    def _doubles(self, first: int, count: int) -> np.ndarray:
        return self._words[first : first + 2 * count].copy().view("<f8")

    @property
    def guidance(self) -> GuidanceConstants:
        """It has the cut-off and the thrust, and nothing from which samples could be predicted."""
        period, (radius, speed) = self.network.period, (1 / self._doubles(36, 2)).tolist()
        latency, thrust, *vectors, _, close, noise = self._floats(40, 11).tolist()
        cutoff = Cutoff(
            period=period,
            latency=latency * period,
            target=self._doubles(24, 6),
            gate_radius=radius,
            gate_speed=speed,
            thrust=thrust * speed / period,
            coast=np.array(vectors[:3]) * speed / period,
            along=np.array(vectors[3:]) * speed / radius,
            close=close * speed,
            noise=noise * speed,
            missed=(0.0, 0.0),
            near=NEAR_GATES,
        )
        finish = Finish.TIME if self.by_time else Finish.CUT_OFF
        return GuidanceConstants(finish, period, cutoff.latency, self.network.idle, cutoff.thrust, 0, None, cutoff)


def _read(path: Path) -> _FirstFormat:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_IMAGE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a weight image.") from error
    if not content.startswith(b"GCNI") or len(content) > LARGEST_IMAGE:
        raise InputError(f"{path}: is not a weight image. Name the NAME.image that `gcnet export` wrote.")
    if len(content) % 4 or zlib.crc32(content[:-4]).to_bytes(4, "little") != content[-4:]:
        raise InputError(f"{path}: is cut short or damaged, as its checksum shows. {REMEDY}")
    words = np.frombuffer(content, "<u4")
    if words[1] != 1:
        advice = "Upload it as it is" if 1 < words[1] <= constant("FORMAT") else "Upgrade gcnet"
        raise InputError(f"{path}: has image format {words[1]}, and only format 1 needs converting. {advice}.")
    try:
        with np.errstate(all="raise"):
            return _FirstFormat(words)
    except (ValueError, IndexError, ArithmeticError, MemoryError) as error:
        raise InputError(f"{path}: its sizes contradict each other. {REMEDY}") from error


def convert_image(
    path: str | Path,
    folder: str | Path,
    *,
    mission: AnyMission | None = None,
    name: str | None = None,
    force: bool = False,
) -> Delivery:
    """Write a format-1 image as NAME.image in today's format, with NAME.h and NAME.onnx. Its commands keep their bits.

    With its `mission` it gets the whole delivery, and the checks of samples, which need the mission's equations.
    """
    path, name = Path(path), Path(path).stem if name is None else name
    check_name(name)
    if Path(folder, f"{name}.image").resolve() == path.resolve():
        raise InputError(f"{path}: the conversion would replace this file. Choose another --out or --name.")
    old = _read(path)
    forms = Forms(old.network)
    if forms.evaluate(old.states).tobytes() != old.commands.tobytes():
        raise InputError(f"{path}: does not give its own known answers. {REMEDY}")
    if mission:
        model = model_of(mission)
        network = replace(old.network, frame=model.frame, period=model.period)
        if interface_hash(network) != old.interface:
            raise InputError(f"{path}: is for other inputs, another frame or another period than {model.name!r}.")
        full_thrust = (guidance := Forms(network, mission).guidance) and guidance.full_thrust
        if not np.isclose(old.guidance.full_thrust, full_thrust or 0.0, rtol=1e-5, atol=0.0):
            raise InputError(f"{path}: is for another engine than that of {model.name!r}. Name its own mission.")
        return deliver(network, mission, folder, name=name, force=force)

    words = np.frombuffer(pack_network(old.network, old.guidance, old.states, old.commands), "<u4").copy()
    words[constant("AT_INTERFACE")] = old.interface
    words[constant("AT_DIGEST") :][: len(old.digest)] = old.digest
    image = sealed(words)
    contents: dict[str, bytes | str] = {
        f"{name}.image": image,
        f"{name}.h": header_text(old.network, name, image, guidance=True),
        f"{name}.onnx": forms.onnx,
    }
    return write_delivery(Path(folder), name, contents, budget_of(old.network.layers, image), force)
