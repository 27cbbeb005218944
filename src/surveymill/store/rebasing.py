"""A new reference period rescales every level of an index, so its release gives the whole series again."""

from collections.abc import Sequence

from surveymill.core import periods
from surveymill.spec import Spec, load_spec
from surveymill.store.figures import intact
from surveymill.store.vintages import SPEC, Vintage


def first_wave(spec: Spec, wave: str, vintages: Sequence[Vintage], asked: str | None) -> str | None:
    """The wave from which a release must give its index, if that is not just the revision window."""
    if not spec.index or not vintages:
        return asked
    specs = {one.manifest.spec_sha256: one for one in vintages}
    loaded = {sha256: load_spec(intact(one, SPEC)).index for sha256, one in specs.items()}
    frequency, starts, references = spec.survey.frequency, list[str](), list[list[str]]()
    for manifest in (one.manifest for one in vintages):
        if index := loaded[manifest.spec_sha256]:
            window = periods.shift(manifest.wave, -index.revision_window, frequency)
            start = min(
                max(window, periods.canonical(index.base, frequency)), manifest.first_wave or manifest.wave
            )
            if manifest.first_wave and start <= min(starts, default=start):
                references.clear()  # It replaced all that came before.
            starts.append(start)
            references.append(index.reference_in(manifest.wave, frequency))
    reference = spec.index.reference_in(wave, frequency)
    final = {one for vintage in vintages for one in vintage.manifest.final_waves}
    # A late price in an open wave of the reference period moves every level too.
    can_move = bool(reference) and reference[-1] > max(final, default="")
    if starts and (can_move or any(one != reference for one in references)):
        return min(*starts, asked or wave)
    return asked
