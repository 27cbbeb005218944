"""The methods note, made from the spec.

It leaves out the settings of the confidentiality rules, which would help to narrow down what was withheld.
"""

from surveymill.core.errors import counted, listed
from surveymill.core.periods import Frequency, canonical
from surveymill.publication.outputs.wording import periods_name, reference_name, wave_name
from surveymill.publication.release import Release
from surveymill.spec.design import Design
from surveymill.spec.index import Index
from surveymill.spec.methods import METHODS
from surveymill.spec.publication import Publication

_IMPUTATIONS = {
    "cell": "moves with the other prices of its group",
    "parent": "moves with the prices of the group above its own",
    "carry-forward": "is carried forward",
}
_LONELY = {
    "certainty": "adds nothing to the variance",
    "adjust": "is measured against the mean of all units",
    "average": "takes the mean variance of the other strata",
    "collapse": "is merged with another for the variance",
}


def _sample(design: Design) -> list[str]:
    how = "by simple random sampling" if design.population_size else "with known probabilities"
    return [
        "The figures are estimates from a sample.",
        f"It is stratified by {listed(design.strata)}." if design.strata else "",
        f"Its sampling units are {', then '.join(design.clusters)}." if design.clusters else "",
        f"Units were drawn {how}, without replacement." if design.sizes else "",
    ]


def _index(index: Index, formula: str, frequency: Frequency) -> list[str]:
    limit = f", for at most {periods_name(index.max_imputed, frequency)}" if index.max_imputed else ""
    links = listed([wave_name(canonical(link, frequency)) for link in index.links])
    window = periods_name(index.revision_window, frequency)
    return [
        f"Each lowest group is {formula}, with {reference_name(index, frequency)}.",
        "Higher groups are weighted means of the groups below them.",
        f"A missing price {_IMPUTATIONS[index.missing_prices]}{limit}." if index.max_imputed != 0 else "",
        f"New weights were chained on in {links}." if links else "",
        f"Figures are provisional for {window}, and then final." if index.revision_window else "",
    ]


def _errors(release: Release) -> list[str]:
    spec = release.spec
    methods = dict.fromkeys(row.method for row in release.rows if row.method)
    names = [METHODS[method].title for method in methods]
    level = f"{100 * spec.survey.confidence:g}"
    lonely = _LONELY.get(spec.design.lonely_psu)
    overlap = (
        "treat the waves as independent"
        if spec.design.independent_waves
        else "allow for any units that the waves are known to share"
    )
    return [
        f"Standard errors come from {listed(names)}." if names else "",
        f"A stratum with one sampled unit {lonely}." if lonely else "",
        f"Errors of changes {overlap}." if any(row.other_waves for row in release.rows) else "",
        f"Over repeated samples, about {level} in 100 confidence intervals hold the true value.",
        "The coefficient of variation (CV) is the standard error as a percentage of the estimate.",
        "These measures cover sampling error only, and not errors of coverage, reporting or processing.",
    ]


def _withholding(rules: Publication) -> list[str]:
    limits = [
        f"its CV is over {rules.withhold_cv_pct:g}%" if rules.withhold_cv_pct else "",
        f"it rests on fewer than {counted(rules.min_n, 'sample unit')}" if rules.min_n else "",
        f"it has fewer than {counted(rules.min_df, 'degree')} of freedom" if rules.min_df else "",
    ]
    covered = rules.guards_respondents or (rules.withholds and rules.protect_unreliable)
    rounds = rules.rounding or {"decimals", "significant_digits", "percent_decimals"} & rules.given()
    return [
        f"A figure with a CV over {rules.caution_cv_pct:g}% is marked for caution."
        if rules.caution_cv_pct
        else "",
        f"A figure is withheld as unreliable if {', or if '.join(filter(None, limits))}."
        if any(limits)
        else "",
        "A figure that could disclose a respondent is withheld as confidential."
        if rules.guards_respondents
        else "",
        "Further figures are withheld where subtraction would give a withheld one away." if covered else "",
        "Figures are rounded one by one, so parts may not add up to their total." if rounds else "",
    ]


def methods_note(release: Release) -> dict[str, str]:
    """A paragraph under each heading."""
    spec = release.spec
    sections = {
        "Sample": _sample(spec.design),
        "Weights": [
            "Each unit has a design weight: the number of population units that it stands for.",
            *release.descriptions.adjustments,
        ],
        "Price index": _index(spec.index, release.descriptions.index_formula, spec.survey.frequency)
        if spec.index
        else [],
        "Sampling error": _errors(release),
        "Quality and confidentiality": _withholding(release.rules),
    }
    return {
        title: " ".join(filter(None, sentences)) for title, sentences in sections.items() if any(sentences)
    }
