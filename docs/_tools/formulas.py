"""Formulas: LaTeX as MathML, which needs no script or network, and plain text with its scripts."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

# Docstrings write t_k, Σ_{t_k < t} and x^(1 + p), which can be read in a terminal too.
SCRIPT = re.compile(r"(\^(?:−?\([^)]*\)|−?\w+)|_\{[^}]*\}|(?<=Σ)_\w+|_(?:[hijk]|up|down)\b)")


def with_scripts(text: str) -> list[nodes.Node]:
    found: list[nodes.Node] = []
    for position, part in enumerate(SCRIPT.split(text)):
        if position % 2:
            script = nodes.superscript if part[0] == "^" else nodes.subscript
            content = part[2:-1] if part[1] in "({" else part[1:]
            found.append(script("", "", *with_scripts(content)))
        else:
            found.append(nodes.Text(part))
    return found


def raise_and_lower(app: Sphinx, page: nodes.document) -> None:
    for text in list(page.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph) and SCRIPT.search(text):
            text.parent.replace(text, with_scripts(text))


def inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    app.connect("doctree-read", raise_and_lower)
