"""Imports run one way, and a method is known by name only in its own folder."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "ftps"
METHODS = ("heat_bath", "cluster", "elimination", "pfaffian")

# From the ground up. A module may import from its own part, and from any part on a lower floor.
FLOORS = [
    ["_version", "_streams"],
    ["_core"],
    ["_runtime"],
    ["sampler", "_graphs"],
    ["_discrete.systems", "protocols", "bernoulli"],
    ["_discrete.methods"],
    [f"_discrete.methods.{name}" for name in METHODS],
    ["_discrete.methods.choice"],
    ["_discrete.methods.exact"],
    ["_discrete.imputation", "_discrete.partition"],
    ["_discrete"],
    ["ising", "factors"],
    ["applications"],
    ["check", "io", "plot", "dimod"],
]
FLOOR_OF = {part: floor for floor, parts in enumerate(FLOORS) for part in parts}
# Apart from the list in choice.py, these are about one method by their nature.
MAY_NAME_A_METHOD = {
    ("ising._random_cluster", "cluster"),  # its draws are the cluster method's bonds
    ("applications._matchings.routes", "pfaffian"),  # dimers use its kernel
    ("plot._lattices", "heat_bath"),  # it draws the heat bath's bounds
}
IMPORT = re.compile(
    r"^\s*(?:from ftps(?:\.(\S+))? c?import (\([^)]*\)|.*)|c?import ftps\b\.?(\S*))", re.MULTILINE
)


def part_of(module):
    return max((p for p in FLOOR_OF if f"{module}.".startswith(f"{p}.")), key=len, default=None)


def imports(text):
    for source, names, whole in IMPORT.findall(text):
        for name in re.findall(r"(\w+)(?: as \w+)?", names.partition("#")[0]) or [whole]:
            yield f"{source}.{name}".strip(".")


def faults(module, text):
    own = part_of(module)
    assert own is not None, f"{module} has no place in FLOORS"
    for imported in imports(text):
        other = part_of(imported)
        if other is None or (other != own and FLOOR_OF[other] >= FLOOR_OF[own]):
            yield f"{module} imports {imported}, which is not below it"
        elif other != own and (name := other.rpartition(".")[2]) in METHODS:
            may_name = own == "_discrete.methods.choice" or (module, name) in MAY_NAME_A_METHOD
            yield from () if may_name else [f"{module} knows the method {name} by name"]


def test_the_package():
    found = []
    for path in sorted(PACKAGE.rglob("*.p*")):
        if (
            path.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi")
            and path != PACKAGE / "__init__.py"
        ):
            module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
            found += faults(module, path.read_text(encoding="utf-8"))
    assert not found


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("_core", "from ftps._runtime.buffer cimport Buffer"),
        ("_runtime.run", "    import ftps"),
        ("_graphs.grid", "from ftps import Ising"),
        ("_discrete.systems.spins", "from ftps._discrete.methods import (\n    costs,\n)"),
        ("_discrete.methods.contest", "from ftps._discrete.methods import choice"),
        ("_discrete.methods.cluster.method", "from ftps._discrete.methods.heat_bath import rules"),
        ("_discrete.partition.routes", "from ftps._discrete.methods.elimination.engine import X"),
        ("io._edges", "import ftps.plot"),
    ],
)
def test_a_wrong_import_is_caught(module, line):
    assert list(faults(module, line))
