"""The methods note, made from the spec by templates/methods.txt."""

import jinja2

from surveymill.core.errors import counted, listed
from surveymill.core.periods import canonical
from surveymill.publication.outputs import wording
from surveymill.publication.release import Release
from surveymill.spec.methods import METHODS

templates = jinja2.Environment(
    loader=jinja2.PackageLoader("surveymill.publication.outputs"),
    autoescape=jinja2.select_autoescape(),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.globals.update(wording=wording, counted=counted, listed=listed, canonical=canonical)


def methods_note(release: Release) -> dict[str, str]:
    """A paragraph for each block of the template, under the heading on its first line."""
    template = templates.get_template("methods.txt")
    methods = [METHODS[name].title for name in dict.fromkeys(row.method for row in release.rows) if name]
    context = template.new_context({"release": release, "spec": release.spec, "methods": methods})
    blocks = ("".join(block(context)).partition("\n") for block in template.blocks.values())
    return {heading: " ".join(text.split()) for heading, _, text in blocks if text.strip()}
