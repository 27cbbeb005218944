"""Impute a variable's missing values in SQL, in every wave that is estimated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from surveymill.core.arrays import Floats, Ints, sparse
from surveymill.core.database import Relation, literal, query, select
from surveymill.core.errors import listed, quoted
from surveymill.core.rules import Fault, Gate, as_rules
from surveymill.spec.treatments import Impute
from surveymill.survey.comparability import respelt
from surveymill.survey.treatments.history import ReturnHistory, Wanted
from surveymill.survey.treatments.replicated import Imputed, Links, Treatment
from surveymill.survey.wave import ValidWave

_WORDS = {
    "mean": "the mean of the returns",
    "ratio": "{x} times the ratio of the returns to it",
    "movement": "the unit's value of the wave before, moved as the returns moved",
    "donor": "the return with the nearest {x}",
}


def describe(spec: Impute) -> str:
    within = f", within classes of {listed(spec.classes)}" if spec.classes else ""
    how = _WORDS[spec.method].format(x=spec.auxiliary)
    return f"A missing value of {spec.variable} is imputed by {how}{within}."


def impute(
    spec: Impute, history: ReturnHistory, waves: Sequence[ValidWave], require: Gate
) -> list[ValidWave]:
    db, estimated = history.db, [history.names.index(wave.name) for wave in waves]
    returns = _returns(spec, history, estimated)
    require(as_rules(db, [*history.broken_rules(), *_spelling_faults(spec, history, returns)]))
    window = history.spec.survey.revision_window
    known: dict[str, object] = {
        "history": db.view("history", " union all ".join(map(select, returns.values()))),
        "estimated": ", ".join(map(str, estimated)),
        "last_t": max(estimated),
        "chained": spec.is_chained,
        # A final wave must not be moved by a first return that comes later still.
        "reach_back": spec.backward * (len(history.names) if window is None else window),
        "weighted": spec.weighted,
        "donors": spec.takes_donors,
        "widens": bool(spec.fallback),
        "min_returns": spec.min_returns,
    }

    def table(name: str) -> Relation:
        known[name] = made = db.table(name, query(f"survey/treatments/{name}", **known))
        return made

    gaps, _, terms, _, chain_links = map(table, ("gaps", "steps", "terms", "links", "chain_links"))
    require(as_rules(db, _link_faults(spec, history, gaps, chain_links)))
    values = table("donated_values" if spec.takes_donors else "linked_values")
    links = _links(history, known) if db.count(gaps) and not spec.takes_donors else None
    for spent in (terms, *(one for t, one in returns.items() if t not in estimated)):
        db.drop(spent)
    return [
        _imputed(spec, wave, history, returns[t], values, links)
        for t, wave in zip(estimated, waves, strict=True)
    ]


def _returns(spec: Impute, history: ReturnHistory, estimated: Sequence[int]) -> dict[int, Relation]:
    """By wave. A chain needs every wave back to where it starts, and none before."""
    classes = {"impute.classes": spec.classes} | {
        f"impute.fallback[{n}]": one for n, one in enumerate(spec.fallback, 1)
    }

    wanted = Wanted(spec.variable, spec.auxiliary, classes, spec.takes_donors)
    if not spec.is_chained:
        return history.returns(estimated, wanted)
    db = history.db
    found = history.returns(range(min(estimated), max(estimated) + 1) if spec.backward else estimated, wanted)
    for t in sorted(estimated, reverse=True):
        missing = db.table("missing", select(found[t], "unit", "cell", where="y is null"))
        while t > 0 and db.count(missing):
            if (t := t - 1) not in found:
                unread = [one for one in range(max(t + 1 - history.at_once, 0), t + 1) if one not in found]
                found |= history.returns(unread, wanted)
            sql = query("survey/treatments/still_missing", earlier=found[t], later=missing)
            missing = db.table("missing", sql)
    return found


def _spelling_faults(
    spec: Impute, history: ReturnHistory, returns: Mapping[int, Relation]
) -> Iterator[Fault]:
    """A respelt id or class would break every chain without a word."""
    db, classes = history.db, [*spec.classes, *(name for wider in spec.fallback for name in wider)]
    found = {t: db.row(query("survey/treatments/fingerprints", returned=one)) for t, one in returns.items()}
    for t in (t for t in sorted(returns) if spec.is_chained and t - 1 in returns):
        other_units, other_classes = (
            now != before for now, before in zip(found[t], found[t - 1], strict=True)
        )
        for name in dict.fromkeys([history.spec.input.id or ""] * other_units + classes * other_classes):
            fault = respelt(db, name, history.table_of(t), history.table_of(t - 1), history.names[t - 1])
            yield fault._replace(name=f"{fault.name}, for {spec.variable}")


def _link_faults(
    spec: Impute, history: ReturnHistory, gaps: Relation, chain_links: Relation
) -> Iterator[Fault]:
    variable, names = quoted(spec.variable), f"[{', '.join(map(literal, history.names))}]"
    in_class = (
        """'class "' || split_part(cell, chr(31), 1) || '"'""" if spec.classes else "'the whole sample'"
    )
    yield Fault(
        f"class has a link: {spec.variable}",
        select(
            chain_links,
            f"distinct {in_class} || ' in ' || {names}[t + 1] || ' (' || kind || ')'",
            where="link is null",
        ),
        f"{variable} cannot be imputed where a class has too few returns, or only zeros to compare with",
        "Name a wider class in impute.fallback, as in fallback = [[]] for the whole sample.",
    )
    yield Fault(
        f"gap has its auxiliary: {spec.variable}",
        select(gaps, f"'row ' || _row || ' of ' || {names}[t + 1]", where="base is null"),
        f"{variable} cannot be imputed for units that have no {quoted(spec.auxiliary)} to start from",
        "Fill in the auxiliary variable.",
    )


def _links(history: ReturnHistory, known: dict[str, object]) -> Links:
    db = history.db
    known = known | {"link_units": db.table("link_units", query("survey/treatments/link_units", **known))}
    returns = db.arrays(query("survey/treatments/link_returns", **known))
    steps = db.arrays(
        select(str(known["chain_links"]), "chain", "link", "power", "ratio", "return_count", order="chain, t")
    )
    used, link_of_step = np.unique(steps["link"], return_inverse=True)
    units = db.arrays(select(str(known["link_units"]), order="place"))
    keys, unit = units["unit"], returns["place"]
    link, chains = (np.cumsum(np.bincount(used)) - 1)[returns["link"]], int(steps["chain"].max()) + 1
    # As one complex matrix, the two are sorted once.
    both = sparse(returns["above"] + 1j * returns["below"], unit, link, (len(keys), len(used)))
    powers = sparse(steps["power"].astype(float), steps["chain"], link_of_step, (chains, len(used)))
    variances = np.bincount(link, returns["spread"], len(used))[link_of_step]
    spread = _spread(steps["chain"], steps["power"], np.abs(steps["ratio"]), variances.astype(float))
    origin = db.arrays(
        select(str(known["gaps"]), "distinct chain", "hash(origin, from_t) as origin", order="chain")
    )
    rests_on_one = np.bincount(steps["chain"], steps["return_count"] == 1) > 0
    return Links(keys, units["d"], both.real, both.imag, powers, spread, origin["origin"], rests_on_one)


def _spread(chain: Ints, power: Ints, ratio: Floats, variance: Floats) -> Floats:
    """Each link b adds an error of variance σ² u, which the links on the way to the wave then scale.

    Per unit of the imputed value, a forward step turns the variance s so far into s b + σ²/b. A backward one,
    taken from the return towards the wave, turns it into s/b + σ²/b².
    """
    spread = np.zeros(chain.max() + 1)
    for place in np.lexsort((np.arange(len(chain)) * power, chain)).tolist():
        b, so_far = ratio[place], spread[chain[place]]
        if power[place] < 0:
            spread[chain[place]] = so_far / b + variance[place] / b**2
        else:
            spread[chain[place]] = so_far * b + variance[place] / b if b else 0
    return spread


def _imputed(
    spec: Impute,
    wave: ValidWave,
    history: ReturnHistory,
    returns: Relation,
    values: Relation,
    links: Links | None,
) -> ValidWave:
    db, t, column = (
        wave.db,
        history.names.index(wave.name),
        wave.table.column(spec.variable, "impute.variable"),
    )
    own, rows = db.arrays(select(values, "_row", "chain", "imputed", where=f"t = {t}")), wave.design.first_row
    links = links if len(own["_row"]) else None
    units = db.arrays(select(returns, "_row", "unit"))
    chain, value, key = (
        np.full(rows.max() + 1, -1),
        np.zeros(rows.max() + 1),
        np.zeros(rows.max() + 1, np.uint64),
    )
    chain[own["_row"]], value[own["_row"]], key[units["_row"]] = own["chain"], own["imputed"], units["unit"]
    treatment = Treatment(column.name, Imputed(links, chain[rows], value[rows], key[rows]))
    record = query(
        "survey/treatments/imputed_record",
        imputations=values,
        t=t,
        wave=wave.table.relation,
        id=wave.units.key.code() if wave.units.key else "null::varchar",
        period=literal(wave.name),
        name=literal(column.name),
        start=literal(("ratio" if spec.auxiliary else "mean") if spec.is_chained else spec.method),
        waves=f"[{', '.join(map(literal, history.names))}]",
    )
    treated = select(values, "_row", "imputed as _value", where=f"t = {t}")
    filled = query(
        "survey/treatments/replaced", wave=wave.table.relation, stored=column.stored, treated=treated
    )
    wave = replace(
        wave, treatments=wave.treatments | {column.name: treatment}, records=[*wave.records, record]
    )
    return wave.with_rows(db.table("imputed", filled))
