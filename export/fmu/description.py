"""The XML files by which an importer knows an FMU."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gcnet.core.parsing.units import base_exponents
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.export.fmu.variables import Port

TYPES = {2: {float: "Real", int: "Integer", bool: "Boolean"}, 3: {float: "Float64", int: "Int32", bool: "Boolean"}}
CAPABILITIES = {
    2: {"canNotUseMemoryManagementFunctions": "true", "canGetAndSetFMUstate": "true", "canSerializeFMUstate": "true"},
    3: {"canGetAndSetFMUState": "true", "canSerializeFMUState": "true"},
}


def _document(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"


def _printable(text: str) -> str:
    """XML cannot hold control characters, even as escapes."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _add_variable(parent: Element, port: Port, reference: int, version: int) -> None:
    common = {"name": port.name, "valueReference": str(reference), "description": port.description}
    common["causality"] = port.causality
    if port.causality == "output" or port.type is not float:
        common["variability"] = "discrete"
    if port.causality == "output":
        common["initial"] = "exact"
    typed = {"unit": port.unit} if port.unit else {}
    if port.causality != "independent":
        typed["start"] = repr(port.type(port.start)).lower()
    if version == 2:
        SubElement(SubElement(parent, "ScalarVariable", common), TYPES[2][port.type], typed)
    else:
        SubElement(parent, TYPES[3][port.type], common | typed)


def model_description(
    model: SymbolicModel, ports: Sequence[Port], name: str, symbol: str, token: str, version: int
) -> bytes:
    period = repr(float(model.period))
    root = Element(
        "fmiModelDescription",
        {
            "fmiVersion": f"{version}.0",
            "generationTool": "gcnet",
            "guid" if version == 2 else "instantiationToken": token,
        },
        modelName=_printable(name),
        description=_printable(f"Guidance with a period of {period} s. Frame: {model.frame}"),
    )
    interface = SubElement(root, "CoSimulation", CAPABILITIES[version], modelIdentifier=symbol)
    if version == 2:
        SubElement(SubElement(interface, "SourceFiles"), "File", name=f"{symbol}_fmu.c")

    units = SubElement(root, "UnitDefinitions")
    for unit in dict.fromkeys(port.unit for port in ports if port.unit):
        exponents = {base: str(power) for base, power in base_exponents(unit).items()}
        SubElement(SubElement(units, "Unit", name=unit), "BaseUnit", exponents)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    stop = {"stopTime": repr(float(model.duration))} if model.duration else {}
    SubElement(root, "DefaultExperiment", {"startTime": "0.0"} | stop, stepSize=period)

    variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    outputs = SubElement(structure, "Outputs") if version == 2 else structure
    for reference, port in enumerate(ports):
        _add_variable(variables, port, reference, version)
        if port.causality == "output" and version == 2:  # none changes before the next step, so no loop is algebraic
            SubElement(outputs, "Unknown", index=str(reference + 1), dependencies="")
        elif port.causality == "output":
            SubElement(outputs, "Output", valueReference=str(reference), dependencies="")
    return _document(root)


def build_description(symbol: str) -> bytes:
    """FMI 3's list of sources."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = SubElement(SubElement(root, "BuildConfiguration", modelIdentifier=symbol), "SourceFileSet", language="C99")
    SubElement(files, "SourceFile", name=f"{symbol}_fmu.c")
    return _document(root)
