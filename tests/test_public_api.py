"""What `lmigen` exports is complete and documented."""

import dataclasses
import inspect
import re
import typing

import control
import pytest

import lmigen

PUBLIC = {name: getattr(lmigen, name) for name in lmigen.__all__ if name != "__version__"}
RECORDS = [name for name, value in PUBLIC.items() if dataclasses.is_dataclass(value)]
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
HOLD_PRIVATE_RECORDS = {"Proof", "Identification"}


@pytest.mark.parametrize("name", sorted(set(RECORDS) - HOLD_PRIVATE_RECORDS))
def test_the_type_of_each_public_field_is_exported(name):
    hints = typing.get_type_hints(PUBLIC[name], localns={"control": control})
    public_fields = str([hint for field, hint in hints.items() if not field.startswith("_")])
    assert set(re.findall(r"lmigen\.[\w.]+\.(\w+)", public_fields)) <= set(PUBLIC)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_documents_its_parameters_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^[\w, *]+$", text))))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= documented
    assert ">>>" in text
