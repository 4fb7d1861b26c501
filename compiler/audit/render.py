"""An audit as HTML, Markdown, LaTeX or JSON."""

import json
from dataclasses import asdict
from functools import cache

import jinja2

from resilspec.compiler.audit import markup
from resilspec.compiler.audit.findings import Audit
from resilspec.compiler.page import STYLE, TEMPLATES, anchor, raised

MARK = "Written by resilspec audit"
"""Stands at the top of every format."""
_JSON_FORMAT = 1


class _Raw(str):
    """Already in the format being written."""


@cache
def _environment(suffix: str) -> jinja2.Environment:
    """Returns a format's templates. They escape every value, unless a filter for mathematics or code made it."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=suffix == ".html",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(anchor=anchor, mark=MARK, style=STYLE)
    environment.filters.update(math=markup.mathml, raised=raised)
    if suffix != ".html":
        text, math, code = {
            ".md": (markup.markdown_text, markup.markdown_math, markup.markdown_code),
            ".tex": (markup.tex_text, markup.tex_math, markup.tex_code),
        }[suffix]
        environment.finalize = lambda value: value if isinstance(value, _Raw) else text(value)
        environment.filters.update(math=lambda latex: _Raw(math(latex)), code=lambda x: _Raw(code(x)), raw=_Raw)
    if suffix == ".tex":  # LaTeX has its own use for Jinja's braces.
        return environment.overlay("<%", "%>", "<<", ">>", "<#")
    return environment


def html_fragment(audit: Audit, id_prefix: str) -> str:
    """Returns the audit's HTML, for a page that has `STYLE` and its own headings down to h2."""
    return _environment(".html").get_template("fragment.html.j2").render(audit=audit, prefix=id_prefix, level=3)


def render(audit: Audit, suffix: str) -> str:
    if suffix == ".json":
        head = {"generator": MARK, "format": _JSON_FORMAT, "passed": not audit.failures, "failures": audit.failures}
        head["opening"] = audit.opening
        return json.dumps(head | asdict(audit), indent=1) + "\n"
    return _environment(suffix).get_template(f"audit{suffix}.j2").render(audit=audit, prefix="analysis", level=2)
