"""The rule that a stratum needs two PSUs, unless the spec has a policy for it."""

from collections.abc import Iterable

import numpy as np

from surveymill.core.database import Database
from surveymill.core.rules import Between, Rule
from surveymill.sampling.design import Design
from surveymill.spec.variance import Variance


def lonely_rules(db: Database, design: Design, methods: Iterable[Variance]) -> list[Rule]:
    used = [variance for variance in methods if variance.facts.uses_design]
    if not used or not len(design.draws):
        return []
    later_stages = any(variance.fpc and not variance.facts.replicates for variance in used)
    draws = design.draws if later_stages else design.psus
    policy = design.spec.lonely_psu
    if policy == "fail":
        remedy = (
            'Merge it with a similar stratum (design.merge_strata), or set design.lonely_psu to "adjust", '
            '"average", "certainty" or "collapse".'
        )
    elif policy == "collapse":
        remedy = 'Only strata can be collapsed. Set design.lonely_psu to "adjust", "average" or "certainty".'
    elif (policy != "certainty" and len(design.psus) == 1) or (
        policy == "average" and design.psus.lonely.all()
    ):
        draws = design.psus
        remedy = f'design.lonely_psu = "{policy}" needs other strata to borrow from. Check design.clusters.'
    else:
        return []
    labels = [""] * len(draws.sizes)
    for stratum in np.flatnonzero(draws.sizes == 1):
        labels[stratum] = design.describe_stratum(draws, int(draws.starts[stratum]))
    facts = db.upload("psus_per_stratum", {"label": labels, "psus": draws.sizes})
    lone = "one PSU" if (draws.stage[draws.lonely] == 1).all() else "only one unit drawn by chance"
    problem = f"In {design.source}, a variance cannot be estimated for a stratum that has {lone}"
    return [Rule("PSUs per stratum", facts, "psus", Between(low=2), "label", problem, remedy)]
