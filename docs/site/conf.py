"""The settings of the site. Its root is the repository's, so links are the same in both."""

import sys
from pathlib import Path

from sphinxcontrib import katex

import ssm_epi

HERE = Path(__file__).parent
KATEX = Path(sys.prefix, "katex", "node_modules", "katex", "dist")  # `make docs` installs it
sys.path.insert(0, str(HERE))

project = "ssm-epi"
release = ssm_epi.__version__
copyright = "2026, the ssm-epi authors"

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "docs/site", "ssm_epi", "tests"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxcontrib.katex",
    "navigation",
    "reference",
]
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, so that quoted values can be copied
highlight_language = "text"

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # most are long unions of private names
napoleon_attr_annotations = False
napoleon_numpy_docstring = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

# Formulas are typeset as the site is built, so it needs no network and bad LaTeX stops the build.
katex_prerender = True
katex_js_path = str(KATEX / "katex.min.js")
katex_css_path = "katex.min.css"
katex.KATEX_DEFAULT_OPTIONS["throwOnError"] = True
katex.STARTUP_TIMEOUT = katex.RENDER_TIMEOUT = 60  # five seconds is too few on a busy machine

html_theme = "furo"
html_title = f"ssm-epi {release}"
html_static_path = ["static", str(KATEX)]
html_css_files = ["manual.css"]
html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
