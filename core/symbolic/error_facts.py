"""The errors that a model declares, in words, for the report and the interface sheet."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from gcnet.core.symbolic.actuator_facts import actuator_facts
from gcnet.core.symbolic.model import Parameter, SymbolicModel

Amount = Callable[..., str]  # of a value in SI units, its unit or "%", and optionally the digits

# The errors that are alike on every axis, by their source: a label and a unit.
SOURCES = {
    "pointing": ("Pointing", "rad"),
    "acceleration_bias": ("Acceleration bias", "m/s^2"),
    "position_bias": ("Position bias", "m"),
    "position_bias_per_distance": ("Position bias over distance", "%"),
    "velocity_bias": ("Velocity bias", "m/s"),
    "mass_bias": ("Mass bias", "kg"),
}


def _varying(each: Parameter, amount: Amount) -> tuple[str, str, str]:
    label, name = (
        each.source.replace("_", " ").capitalize(),
        each.name.removeprefix(each.source).strip("_").split(" ")[0],
    )
    size, shift = (amount(value, each.unit or "%") for value in (each.spread, each.shift))
    if not (onset := each.onset):
        return label, name, f"{size}, 1σ, with a correlation time of {amount(each.time, 's')}"
    size = f"{shift} ± {size}, {'uniform' if each.uniform else '1σ'}" if each.spread else shift
    when = f"in the first {amount(onset.within, 's')}" if onset.within else "before t*"
    return label, name, f"{size}, in {amount(onset.probability, '%')} of the flights, from a time {when}"


def _errors(model: SymbolicModel, amount: Amount) -> Iterator[tuple[str, str, str]]:
    """The kind of each error, the name that it applies to, and its size."""
    for each in model.parameters:
        name, _, kind = each.name.partition(" ")
        if model.body and (each.name, each.source) == ("body", "truth"):
            yield "True", name, "{1}, not {0}".format(*model.body.worlds)
            continue
        if kind.endswith(" factor"):
            lasting = f", with a correlation time of {amount(each.time, 's')}" * kind.startswith("drift")
            yield f"{kind.split()[0].capitalize()} of", name, f"1σ by its formula{lasting}"
            continue
        if each.time or each.onset:
            yield from [_varying(each, amount)] * bool(each.spread or each.shift)
            continue
        if kind == "gain" or (model.engine and each.source == model.engine.name):
            label, unit = "Gain of", "%"
        elif each.source in SOURCES and not each.unit:
            name, (label, unit) = "", SOURCES[each.source]
        else:
            label, unit = "Bias of" if kind else "Parameter", each.unit
        if each.spread:
            yield label, name, ("±{}, uniform" if each.uniform else "{}, 1σ").format(amount(each.spread, unit))
        if each.shift:
            yield "True", name, f"{amount(each.nominal + each.shift, unit, 12)}, not {amount(each.nominal, unit, 12)}"
    for (name, unit), noise, wild in zip(model.sensors, model.noise, model.outlier_size, strict=True):
        yield from [("Noise of", name, f"{amount(noise, unit)}, 1σ")] * bool(noise)
        yield from [("Outliers of", name, f"{model.outliers} × {amount(wild, unit)}")] * bool(model.outliers and wild)


def error_facts(model: SymbolicModel, amount: Amount) -> Iterator[tuple[str, str]]:
    """A label and a size for each. Names that share a kind of error and its size share a row."""
    shared = defaultdict[tuple[str, str], list[str]](list)
    for kind, name, size in sorted(_errors(model, amount), key=lambda error: error[0]):
        shared[kind, size] += [name] * bool(name)
    yield from ((f"{kind} {', '.join(names)}".strip(), size) for (kind, size), names in shared.items())
    for label, stated, text in (
        ("Command latency", model.latency, amount(model.latency, "s")),
        *((label, True, text) for label, text in actuator_facts(model).items()),
        ("Missed thrust", model.outages, f"{model.outages} × {amount(model.outage_duration, 's')}"),
        ("Navigation dropouts", model.dropouts, f"{model.dropouts} × {amount(model.dropout_duration, 's')}"),
        (
            "Divert",
            model.diverts,
            f"up to {amount(model.divert_distance, 'm')}, above {amount(model.divert_altitude, 'm')}",
        ),
    ):
        yield from [(label, text)] * bool(stated)
