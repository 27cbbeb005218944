"""Reduce a frame, which has a row for each unit of the population, to what the estimators need."""

from functools import cached_property

from surveymill.core.column_rules import ColumnRules
from surveymill.core.columns import ROW, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.rules import Between, Rule, enforce
from surveymill.sampling.design import CERTAIN
from surveymill.spec.design import DesignSpec
from surveymill.survey.auxiliary import asok_sukhatme
from surveymill.survey.auxiliary.known import Known, stratum_label


class Frame:
    """Its columns have the names that the design gives those of the sample."""

    def __init__(self, db: Database, table: Table, design: DesignSpec, variable: str | None) -> None:
        self.db, self.table, self.design, self.rows = db, table, design, ColumnRules(table)
        strata = [table.column(name, "design.strata") for name in design.strata]
        rules = [self.rows.complete(column, "stratum") for column in strata]
        self.stratum, self.x = stratum_label(strata), "0::double"
        if variable:
            x = table.column(variable, "auxiliary.variable")
            rules += self.rows.number(x, "auxiliary variable")
            self.x = x.number()
        enforce(db, rules)

    @cached_property
    def moments(self) -> Known:
        return self._known(
            query("survey/auxiliary/frame_moments", frame=self.table.relation, stratum=self.stratum, x=self.x)
        )

    def under_sampford(self) -> Known:
        """Adds what Asok and Sukhatme's joint probabilities need, and the variance that they give."""
        powers = ", ".join(
            f"coalesce(sum(pow(p, {a}) * pow(z, {k})), 0) as p{a}_z{k}" for a in (1, 2, 3) for k in (0, 1, 2)
        )
        select = query(
            "survey/auxiliary/frame_powers", psus=self._psus(None), certain=literal(CERTAIN), powers=powers
        )
        sums = self._known(select)
        derived = {
            "draws": sums["draws"],
            "sum_p2": sums["p2_z0"],
            "sum_p3": sums["p3_z0"],
            "variance_of_total": asok_sukhatme.variance_of_total(sums.columns),
        }
        return self.moments | Known(sums.source, sums.labels, derived)

    def with_pairs(self, pairs: Table, key: str | None) -> Known:
        """Adds the variance that a file of the whole population's joint probabilities gives."""
        first, second, probability = (
            pairs.column(name, "design.joint_probabilities") for name in ("first", "second", "probability")
        )
        stratum = pairs.find("stratum") if self.design.strata else None
        within = f"{stratum.code()} || chr(31) || " if stratum else ""
        select = query(
            "survey/auxiliary/frame_pairs",
            psus=self._psus(key),
            label="label || chr(31) || psu" if stratum else "psu",
            certain=literal(CERTAIN),
            pairs=pairs.relation,
            first=within + first.code(),
            second=within + second.code(),
            probability=probability.number(),
        )
        found = self._known(select)
        found.refuse_any(
            found["lacking_pairs"] != 0,
            f"has pairs of units that {pairs.label} lacks, so the auxiliary total has no known variance",
            "List every pair of the population, or give variance_of_total in auxiliary.moments.",
        )
        return self.moments | found

    def _known(self, select: str) -> Known:
        return Known.from_arrays(self.table.label, self.db.arrays(select))

    def _psus(self, key: str | None) -> str:
        """`key` labels the units of a design that has no clusters."""
        name = self.design.clusters[0] if self.design.clusters else key
        psu = (
            self.table.column(name, "design.clusters" if self.design.clusters else "input.id")
            if name
            else None
        )
        probability = self.table.column(self.design.probability[0], "design.probability")
        allowed = Between(0, 1 + 1e-12, above=True)
        rules = self.rows.amount(probability, "probability", allowed, "above 0 and at most 1")
        enforce(self.db, rules + ([self.rows.complete(psu, "PSU")] if psu else []))
        select = query(
            "survey/auxiliary/frame_psus",
            frame=self.table.relation,
            stratum=self.stratum,
            psu=psu.code() if psu else f"{ROW}::varchar",
            probability=probability.number(),
            x=self.x,
        )
        psus = self.db.table("frame_psus", select)
        constant = Rule(
            "one probability for a PSU",
            psus,
            "highest_probability / probability - 1",
            Between(high=1e-9),
            """'PSU "' || psu || '"'""",
            f"In {self.table.label}, the rows of a PSU differ in its probability",
            "Give each row the inclusion probability of its PSU.",
        )
        enforce(self.db, [constant])
        return psus
