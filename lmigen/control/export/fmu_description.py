"""An FMU's modelDescription.xml: its variables, its step size and its guarantee."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from lmigen.version import __version__

COMPENSATION = "options.compensate_delay"  # no signal's name has a dot
TIMING = (
    "After a step from t, the outputs are the controls for time t. A master that applies them only from the step's end "
    f"adds a sample of delay, which the guarantee does not cover: set {COMPENSATION} there."
)
_ABOUT_COMPENSATION = (
    "Output the next sample's controls, for a master that applies outputs from the end of a step. The feedback from "
    "the sensors is then the certified one. References and measured disturbances act one sample late, so the bound "
    "does not cover the response to them."
)
_NOT_COVERED = "Saturation, rate limits, and the rounding of signals and of arithmetic are outside the guarantee."
_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Variable(NamedTuple):
    """An input or an output: the signal's name, its member in C, its operating point, and a description."""

    name: str
    member: str
    offset: float
    about: str


def model_description(
    identifier: str,
    guid: str,
    sample_time: float,
    guarantee: Sequence[str],
    inputs: Sequence[Variable],
    outputs: Sequence[Variable],
    source_files: Sequence[str],
) -> bytes:
    """Write the XML. Value references count the inputs from 0, then the outputs, and then the parameter."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description=_text(" ".join([*guarantee, _NOT_COVERED, TIMING])),
        generationTool=f"lmigen {__version__}",
        variableNamingConvention="flat",
    )
    unit = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="false",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    files = SubElement(unit, "SourceFiles")
    for name in source_files:
        SubElement(files, "File", name=name)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(100 * sample_time), stepSize=repr(sample_time))

    variables = SubElement(root, "ModelVariables")
    for each in inputs:
        SubElement(_declare(variables, each.name, each.about, "input", "discrete"), "Real", start=repr(each.offset))
    for each in outputs:
        SubElement(_declare(variables, each.name, each.about, "output", "discrete"), "Real")
    SubElement(_declare(variables, COMPENSATION, _ABOUT_COMPENSATION, "parameter", "fixed"), "Boolean", start="false")

    structure = SubElement(root, "ModelStructure")
    for tag in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, tag)
        for index in range(len(inputs) + 1, len(inputs) + len(outputs) + 1):  # these count from 1
            SubElement(unknowns, "Unknown", index=str(index), dependencies="")  # only a step changes an output
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def _declare(variables: Element, name: str, about: str, causality: str, variability: str) -> Element:
    """Append a variable, whose value reference is its place in the list."""
    return SubElement(
        variables,
        "ScalarVariable",
        name=name,
        valueReference=str(len(variables)),
        description=_text(about),
        causality=causality,
        variability=variability,
    )


def _text(text: str) -> str:
    """Spell out the characters that XML cannot hold even as references. ElementTree escapes the others."""
    return _ILLEGAL_IN_XML.sub(lambda match: f"<U+{ord(match[0]):04X}>", text)
