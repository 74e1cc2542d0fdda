"""Sphinx settings. The pages are Markdown, so that they also read well in a checkout."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import ftps

project = "ftps"
release = version = ftps.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"ftps {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["layout.css"]

# Users get these from ftps, and never call their constructors.
NOT_CONSTRUCTED = {
    "BudgetExceeded",
    "CFTP",
    "Estimate",
    "FitReport",
    "LocalReport",
    "Run",
    "Sampler",
    "StepReport",
    "TruncationReport",
}


def hide_private_constructors(app: Any, what: str, name: str, *rest: Any) -> tuple[str, str] | None:
    return ("", "") if name.rpartition(".")[2] in NOT_CONSTRUCTED else None


def hide_shared_members(app: Any, what: str, name: str, member: Any, *rest: Any) -> bool | None:
    """What every sampler has is described once, under `Sampler`; and dimod describes its own."""
    owner = app.env.temp_data.get("autodoc:class")
    if owner != "Sampler" and member is vars(ftps.Sampler).get(name, object()):
        return True
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return True if module.startswith("dimod") else None


def escape_initials(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Otherwise a reference that begins "M. Huber" is read as a list that starts at item M."""
    lines[:] = [re.sub(r"^(\s*\.\. \[\S+\] )(?=[A-Z]\. )", r"\1\\", line) for line in lines]


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, so formulas need no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", escape_initials, priority=900)
    app.connect("autodoc-process-signature", hide_private_constructors, priority=100)
    app.connect("autodoc-skip-member", hide_shared_members)
