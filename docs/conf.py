"""The settings of Sphinx, for `make docs`."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project = "jhawkes"
release = installed_version("jhawkes")

extensions = ["myst_parser", "sphinx_copybutton", "formulas", "reference"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # The docstrings mark code with single backticks.

html_theme = "furo"
html_title = "jhawkes"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"top_of_page_buttons": []}

copybutton_selector = "div:not(.highlight-text) > .highlight > pre"
copybutton_exclude = ".gp, .go"
