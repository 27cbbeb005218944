"""A planted fault for each rule."""

import copy
import math
from dataclasses import replace

import pytest
from publishing import firms, survey, total

from surveymill.spec.publication import Publication

EVEN = [10, 11, 12, 13, 14, 15]
FRAME = firms(a=[5, 6], b=EVEN, c=EVEN * 2)
SHARES = {"name": "shares", "statistic": "proportion", "variable": "region"}


@pytest.fixture(scope="module")
def sound():
    estimates = [total("sales", ["region"], changes=[1]), total("all"), SHARES]
    return survey({"2024": FRAME, "2025": FRAME}, estimates, {"min_companies": 3})


def uncover(result, domain, measure="level"):
    place = result.public.index(result.row("sales", domain, measure=measure))
    result.public[place] = replace(result.rows[place], flag="")


FAULTS = {
    "figures are unique": lambda r: r.public.append(r.row("all")),
    "figures are finite": lambda r: setattr(r.row("all"), "se", math.nan),
    "intervals are in order": lambda r: setattr(r.row("all"), "ci_low", 1e9),
    "empty figures are explained": lambda r: setattr(r.row("sales", "region=a"), "note", ""),
    "shares add up": lambda r: setattr(r.rows[-1], "estimate", 0.9),
    "withheld figures are blank": lambda r: setattr(r.row("sales", "region=a"), "cv_pct", 12.0),
    "withheld figures are in no other": lambda r: uncover(r, "region=a", "pct_1"),
    "withheld figures cannot be derived": lambda r: uncover(r, "region=b"),
}


def test_a_sound_release_passes(sound):
    assert not sound.findings()


@pytest.mark.parametrize("rule", FAULTS)
def test_a_planted_fault_blocks(sound, rule):
    result = copy.deepcopy(sound)
    FAULTS[rule](result)
    assert result.findings()[rule].rule.blocking


def test_withholding_what_was_public_gives_a_warning():
    first = survey(FRAME, [total("sales", ["region"])], None)
    second = survey(FRAME, [total("sales", ["region"])], {"min_companies": 3}, first.public)
    found = second.findings()["withheld figures were never public"]
    assert (found.offenders, found.rule.blocking) == (["sales region=a in 2025"], False)


@pytest.fixture(scope="module", params=["from the last release", "from a change"])
def moved(request):
    """Results whose total has been multiplied by each factor since the wave before."""
    changes = [1] if request.param == "from a change" else []
    earlier = [] if changes else survey({"2024": FRAME}, [total("all")], None).public
    waves = {factor: {"2024": FRAME, "2025": FRAME.assign(y=FRAME.y * factor)} for factor in (1.2, 3)}
    return {
        factor: survey(frames, [total("all", changes=changes)], None, earlier)
        for factor, frames in waves.items()
    }


@pytest.mark.parametrize(
    ("factor", "limits", "blocks"),
    [
        (1.2, {}, None),
        (3, {}, False),
        (1.2, {"max_pct": 10, "severity": "block"}, True),
        (3, {"max_pct": 250}, None),
        (1.2, {"max_pct": 10, "max_se": 50}, None),
    ],
)
def test_a_movement_is_implausible_when_over_every_limit(moved, factor, limits, blocks):
    spec = moved[factor].spec.model_copy(update={"publication": Publication(movements=limits)})
    found = replace(moved[factor], spec=spec).findings()
    assert [one.rule.blocking for one in found.values()] == ([] if blocks is None else [blocks])


def test_an_implausible_revision_is_named_with_both_figures():
    first = survey(FRAME, [total("all")], None)
    rules = {"revisions": {"max_se": 3, "severity": "block"}}
    assert not survey(FRAME.assign(y=FRAME.y * 1.01), [total("all")], rules, first.public).findings()
    found = survey(FRAME.assign(y=FRAME.y * 10), [total("all")], rules, first.public).findings()
    assert "all in 2025 (from 472 to 4,720)" in found["revisions are plausible"].message
    assert found["revisions are plausible"].rule.blocking
