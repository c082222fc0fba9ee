"""The Sphinx directives that write the reference from docstrings and from the commands' help.

Autodoc would show the private fields and the constructors of Equinox modules, so the directive
`api` chooses the members, and leaves the docstrings to Napoleon.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import typer
from docutils import nodes
from public_names import PUBLIC, WITHOUT_CONSTRUCTOR
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.docutils import SphinxDirective

from jhawkes.cli._app import app as command_line

# Napoleon would read "x, y:" or a colon in the text of these two sections as a type.
SECTIONS = ["Returns", ("Attributes", "params_style")]
STYLE = Config(napoleon_use_param=False, napoleon_custom_sections=SECTIONS)
NAMES = {thing: name for name, thing in PUBLIC.items()}
ATTRIBUTES = {name for thing in NAMES if inspect.isclass(thing) for name in dir(thing)}


def signature(function: Any) -> str:
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(function).parameters.values()
        if argument.name[0] != "_" and argument.name != "self"
    ]
    return str(inspect.Signature(arguments))


def entry(kind: str, heading: str, doc: str, members: str = "") -> str:
    # In a formula, bars are an absolute value and not reStructuredText.
    text, title, examples = inspect.cleandoc(doc).partition("Examples:")
    examples, heading_of_sources, sources = examples.partition("References:")
    sources = re.sub(r"\n {8}", " ", sources).replace("\n    ", "\n    - ")
    doc = text.replace("|", r"\|") + title + examples + heading_of_sources + sources
    body = f"{GoogleDocstring(doc, STYLE, what='function')}\n\n{members}"
    return f".. py:{kind}:: {heading}\n\n{textwrap.indent(body, '   ')}\n\n"


def members_of(kind: type) -> Iterator[str]:
    """What a public base describes is left to that base."""
    parents = [base for base in kind.__mro__[1:] if base in NAMES]
    own = [
        base
        for base in kind.__mro__
        if base.__module__.startswith("jhawkes") and not any(issubclass(p, base) for p in parents)
    ]
    if parents and parents[-1] in WITHOUT_CONSTRUCTOR:
        yield f"It has the methods and properties of `{NAMES[parents[-1]]}`.\n\n"
    for name in sorted({name for base in own for name in vars(base)}):
        member = getattr(kind, name, None)
        if (name[0] == "_" and name != "__call__") or not (member and member.__doc__):
            continue
        if isinstance(member, property):
            yield entry("property", name, member.__doc__)
        elif inspect.isroutine(member):
            is_of_class = isinstance(inspect.getattr_static(kind, name), classmethod | staticmethod)
            role = "classmethod" if is_of_class else "method"
            yield entry(role, name + signature(member), member.__doc__)


class Api(SphinxDirective):
    """`.. api:: jh.fit jh.Fit` describes those names."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        text = ""
        for name in self.arguments[0].split():
            thing = PUBLIC[name]
            heading = name if thing in WITHOUT_CONSTRUCTOR else name + signature(thing)
            if inspect.isclass(thing):
                text += entry("class", heading, thing.__doc__, "".join(members_of(thing)))
            else:
                text += entry("function", heading, thing.__doc__)
        return self.parse_text_to_nodes(text)


class Options(SphinxDirective):
    """`.. options:: test fit` lists the options of `jhawkes test` that `jhawkes fit` lacks."""

    required_arguments = 1
    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        commands = typer.main.get_command(command_line).commands
        command, *others = (commands[name] for name in self.arguments)
        known = {option.name for other in others for option in other.params}
        listed = nodes.definition_list(support_smartquotes=False)  # They would make -- a dash.
        for option in command.params:
            if option.name not in known:
                flags = ", ".join(option.opts + option.secondary_opts)
                takes_a_value = flags.startswith("-") and not option.is_flag
                term = nodes.literal(text=flags + f" {option.metavar or 'VALUE'}" * takes_a_value)
                text = option.help
                if takes_a_value and option.default is not None:
                    text += f" The default is {option.default}."
                listed += nodes.definition_list_item(
                    "", nodes.term("", "", term), nodes.definition("", nodes.paragraph(text=text))
                )
        shared = "".join(f" It also takes the options of jhawkes {o.name}." for o in others)
        return [nodes.paragraph(text=command.help + shared), listed]


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """Code such as `jh.fit`, `Events` or `read_events(hours=)` leads to its entry."""
    for code in list(page.findall(nodes.literal)):
        found = re.fullmatch(r"(jh\.)?([\w.]+)(\(.*\))?", code.astext(), re.DOTALL)
        if not found or isinstance(code.parent, pending_xref | nodes.reference | nodes.title):
            continue
        prefix, name, call = found.groups()
        # A bare word such as `fit` or `forecast` is as often a variable or an attribute.
        is_distinct = (
            prefix or call or name[0].isupper() or ("_" in name and name not in ATTRIBUTES)
        )
        if is_distinct and f"jh.{name}" in PUBLIC:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"jh.{name}")
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.add_directive("api", Api)
    app.add_directive("options", Options)
    app.connect("doctree-read", link_public_names)
