"""Every public name is in the reference, with a numpydoc docstring whose example runs."""

import doctest
import inspect
import re
import runpy
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.validate import validate

import rpgfast

DOCS = Path(__file__).parent.parent / "docs"
MEMBERS = runpy.run_path(str(DOCS / "conf.py"))["MEMBERS"]
MODULES = ["datasets", "plot"]
NAMES = sorted({*rpgfast.__all__, *rpgfast._LAZY} - {*MODULES}) + [
    f"{module}.{name}" for module in MODULES for name in getattr(rpgfast, module).__all__
]
# The summary follows the opening quotes, and is a noun phrase where that reads better. An
# extended summary and "See Also" are optional.
WAIVED = {"GL01", "SS05", "ES01", "SA01"}


def faults(name, waived):
    errors = validate(f"rpgfast.{name}")["errors"]
    return [f"{name}: {code} {text}" for code, text in errors if code not in waived]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (DOCS / "api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_form(name):
    item = attrgetter(name)(rpgfast)
    is_class = inspect.isclass(item)
    # Users build neither records nor protocols, so those need not list parameters.
    is_record = is_class and "Parameters\n" not in item.__doc__ and not hasattr(item, "fit")
    found = faults(name, WAIVED | ({"PR01"} if is_record else set()))
    for member in MEMBERS if is_class else []:
        method = getattr(item, member, None)
        if inspect.isfunction(method) and method.__module__.startswith("rpgfast"):
            # A method may say all in one line.
            short = {"GL02", "PR01", "RT01"} if "\n" not in (method.__doc__ or "") else set()
            found += faults(f"{name}.{member}", WAIVED | short | {"EX01"})
    assert found == []


@pytest.mark.parametrize("name", NAMES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    text = inspect.getdoc(attrgetter(name)(rpgfast))
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed
