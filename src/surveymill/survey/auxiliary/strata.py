"""The strata of a sample as one estimate sees them, and the rules that the data must meet for its theory."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import Column
from surveymill.core.database import query, select
from surveymill.core.results import Domain
from surveymill.core.rules import Between, Rule
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.wave import ValidWave

# Weights that were stored with a few digits still pass.
_ROUNDED_WEIGHT = 1e-3
_SEPARATOR = "\x1f"


def domain_key(resolved: ResolvedEstimate) -> str:
    """SQL for a text that tells a row's domain, as `place_in` reads it."""
    inside = " and ".join([f"({resolved.where})", *(f"{column.key()} is not null" for column in resolved.by)])
    codes = ", ".join(["'in'", *(column.code() for column in resolved.by)])
    return f"case when {inside} then concat_ws(chr(31), {codes}) else 'out' end"


def place_in(domains: list[Domain], keys: NDArray[Any]) -> Ints:
    """The place of each key's domain, or -1."""
    places = {
        _SEPARATOR.join(["in", *(code for _, code in domain)]): place for place, domain in enumerate(domains)
    }
    return np.array([places.get(key, -1) for key in keys], dtype=np.int64)


def by_domain(values: Floats, domain: Ints, domains: int) -> Floats:
    """Add up what each part gives to its domain. Domain -1 is left out."""
    return np.asarray(np.bincount(domain + 1, values, domains + 1)[1:], dtype=float)


class Strata:
    """`x` is the auxiliary variable, if the estimate has one."""

    def __init__(self, wave: ValidWave, resolved: ResolvedEstimate, x: Column | None) -> None:
        self.wave, self.resolved, self.x = wave, resolved, x
        self._shared: dict[Column, Any] = {}

    def shared(self, y: Column, query_it: Callable[[], Any]) -> Any:
        """Estimates that differ only in their method share their query of a variable."""
        if y not in self._shared:
            self._shared[y] = query_it()
        return self._shared[y]

    @cached_property
    def relation(self) -> str:
        wave, domain = self.wave, domain_key(self.resolved)
        groups = ", ".join(
            ["''", *(column.code() for column in (wave.calibration.groups if wave.calibration else ()))]
        )
        sql = query(
            "survey/auxiliary/strata",
            wave=wave.cells.with_design_weights,
            **wave.units.fragments,
            population="_low1" if wave.spec.design.population_size else "0",
            domain=domain,
            block=f"concat_ws(chr(31), {groups})" if wave.spec.calibration else domain,
            x=self.x.number() if self.x else "0",
        )
        return wave.db.table("strata", sql)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self._arrays[column]

    @cached_property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self.wave.db.arrays(select(self.relation, order="stratum"))

    @property
    def labels(self) -> list[str]:
        return list(self["label"])

    def correction(self, fpc: bool) -> Floats:
        """1 - n/N. A stratum that is taken whole has no variance, with or without the fpc."""
        fraction = self["sampled"] / self["population"]
        return np.asarray(np.where(fraction < 1, 1 - fraction * fpc, 0))

    def rule(self, name: str, broken: str, problem: str, remedy: str) -> Rule:
        label = """'stratum "' || label || '"'""" if self.wave.units.strata else "'the whole sample'"
        problem = f"In {self.wave.table.label}, {problem}"
        name = f"{name}: {self.resolved.estimate.name}"
        return Rule(name, self.relation, f"({broken})::int", Between(high=0), label, problem, remedy)

    def weight_rule(self, subject: str, otherwise: str) -> Rule:
        return self.rule(
            "weights follow the design",
            f"weight_gap > {_ROUNDED_WEIGHT}",
            f"design.weight is not the inverse of the inclusion probability, as {subject} assumes",
            f"Remove design.weight. {otherwise}",
        )

    def element_rules(self, subject: str, otherwise: str) -> list[Rule]:
        """For the estimators that work on whole strata of single units."""
        rules = [
            self.rule(
                "no clusters",
                "clustered_rows > 0",
                f"PSUs have several rows, but {subject} is for a sample of single units",
                otherwise,
            ),
            self.rule(
                "domains are whole strata",
                "split_by_domains",
                f"by or where cuts across strata, but {subject} is for whole strata",
                otherwise,
            ),
        ]
        if self.wave.spec.calibration:
            rules += [
                self.rule(
                    "calibration groups are whole strata",
                    "split_by_blocks",
                    f"calibration.within cuts across strata, but {subject} is for whole strata",
                    otherwise,
                ),
                self.rule(
                    "domains are whole calibration groups",
                    "splits_its_block",
                    f"by or where parts strata that are calibrated together, which {subject} does not cover",
                    f"Calibrate each domain on its own, with calibration.within. {otherwise}",
                ),
            ]
        return rules
