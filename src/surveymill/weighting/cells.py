"""Group a wave's rows into weighting cells, in SQL."""

from functools import cached_property

from surveymill.checks.columns import ColumnRules
from surveymill.checks.rules import Between, OneOf, Rule
from surveymill.database import Database, literal, query
from surveymill.design.units import Units
from surveymill.errors import InputError, quoted
from surveymill.reading import Column
from surveymill.spec import Spec
from surveymill.spec.design import Calibration
from surveymill.weighting.controls import CROSS, GROUP_SEPARATOR, Controls
from surveymill.weighting.nonresponse import RESPONDENT


class Cells:
    """Rows share a cell when they share every value that a weighting step reads."""

    def __init__(self, db: Database, spec: Spec, units: Units, controls: Controls | None) -> None:
        self.db, self.spec, self.units, self.controls = db, spec, units, controls
        self.rows: ColumnRules = units.rows
        table, response, calibration = self.rows.table, spec.nonresponse, spec.calibration or Calibration()
        self.status = table.column(response.status, "nonresponse.status") if response else None
        classes = response.classes if response else []
        self.classes = [table.column(name, "nonresponse.classes") for name in classes]
        self.groups = [table.column(name, "calibration.within") for name in calibration.within]
        self.variance, self.household = (
            table.column(name, f"calibration.{key}") if (name := getattr(calibration, key)) else None
            for key in ("residual_variance", "same_factor_within")
        )
        self.trims = bool(calibration.trim)
        margins = controls.margins if controls else []
        self.categories = [column for margin in margins if margin.categorical for column in margin.columns]
        self.amounts = [column for margin in margins if not margin.categorical for column in margin.columns]

    @property
    def outcome(self) -> str:
        """SQL for a row's response outcome, numbered as in `nonresponse`."""
        if not self.status or not self.spec.nonresponse:
            return f"{RESPONDENT}::tinyint"
        cases = (
            f"when {self.status.code()} in ({', '.join(map(literal, codes))}) then {outcome}"
            for outcome, codes in enumerate(self.spec.nonresponse.outcomes)
            if codes
        )
        return f"(case {' '.join(cases)} end)"

    @property
    def responds(self) -> str:
        return f"{self.outcome} = {RESPONDENT}" if self.status else "true"

    @property
    def weighs(self) -> str:
        """SQL that is true of a row with a design weight above zero."""
        return f"{self.units.weight} > 0" if self.units.given_weight else "true"

    def rules(self) -> list[Rule]:
        rows, counts = self.rows, f"{self.responds} and {self.weighs}"
        rules = [rows.complete(column, "nonresponse class", self.weighs) for column in self.classes]
        if self.status and self.spec.nonresponse:
            known = OneOf(tuple(code for codes in self.spec.nonresponse.outcomes for code in codes))
            remedy = (
                "List each in nonresponse.respondents, nonrespondents, ineligible or unknown_eligibility."
            )
            rules += [
                rows.complete(self.status, "response status"),
                rows.rule(
                    "codes", self.status, self.status.code(), known, "has unknown response codes", remedy
                ),
            ]
        rules += [
            rows.complete(column, "calibration category", counts) for column in self.groups + self.categories
        ]
        for column in self.amounts:
            rules += [
                rows.numeric(column),
                rows.complete(column, "calibration variable", counts, numeric=True),
            ]
        if self.variance:
            rules += rows.amount(
                self.variance, "residual variance", Between(0, above=True), "positive", counts
            )
        if self.household:
            rules.append(rows.complete(self.household, "household", counts))
        return list({rule.name: rule for rule in rules}.values())

    @cached_property
    def with_design_weights(self) -> str:
        """A view of the wave with `_unit` and `_d`."""
        units = self.units
        select = query(
            "weights/design_weights",
            wave=self.rows.table.relation,
            units=units.relation,
            unit=units.number,
            weight=units.weight,
            matching=units.join,
        )
        return self.db.view("designed", select)

    @cached_property
    def _household_path(self) -> list[Column]:
        """A household's label counts within its stratum and the clusters above it."""
        clusters = self.units.clusters
        if not self.household:
            return []
        if not clusters:
            raise InputError(
                f"calibration.same_factor_within treats {quoted(self.household.name)} as a cluster, but the "
                "design has none. Add it to design.clusters, or the variances would be too small."
            )
        above = clusters[: clusters.index(self.household)] if self.household in clusters else clusters[:1]
        return [*self.units.strata, *above, self.household]

    @cached_property
    def _coded(self) -> list[Column]:
        return list(dict.fromkeys(self.classes + self.groups + self.categories + self._household_path))

    @cached_property
    def _keys(self) -> dict[str, str]:
        """The columns of the cell table that identify a cell, with their SQL over the wave."""
        keys = {f"_code{place}": column.key() for place, column in enumerate(self._coded)}
        keys |= {f"_amount{place}": column.number() for place, column in enumerate(self.amounts)}
        keys |= {"_c": self.variance.number()} if self.variance else {}
        keys |= {"_row_weight": "_d"} if self.trims else {}
        return keys

    @property
    def key_names(self) -> str:
        return ", ".join(["_outcome", *self._keys])

    def keys_of(self, columns: list[Column]) -> list[str]:
        return [f"_code{self._coded.index(column)}" for column in columns]

    @property
    def household_keys(self) -> str:
        return ", ".join(self.keys_of(self._household_path))

    @property
    def join(self) -> str:
        keys = self._keys | ({"_outcome": self.outcome} if self.status else {})
        return (
            " and ".join(f"({value}) is not distinct from {name}" for name, value in keys.items()) or "true"
        )

    @cached_property
    def relation(self) -> str:
        """The cell table. It keeps the stored form of each coded column, so `Column.code` works on it."""
        keys = {"_outcome": self.outcome} | self._keys
        columns = [f"{value} as {name}" for name, value in keys.items()]
        columns += [f"any_value({column.stored}) as {column.stored}" for column in self._coded]
        needs_units = self.trims or not self.units.given_weight
        select = query(
            "weights/cells",
            relation=self.with_design_weights if needs_units else self.rows.table.relation,
            weight="_d" if needs_units else f"({self.units.weight})",
            group_columns=", ".join(columns),
        )
        return self.db.table("cells", select)

    def entries(self, controls: Controls, uploaded: str) -> str:
        """A table of the calibration matrix in long form."""
        levels, amounts = [], []
        for margin in controls.margins:
            codes = ", ".join(column.code() for column in margin.columns)
            levels.append(f"concat_ws('{CROSS}', {codes})" if margin.categorical else "''")
            is_amount = margin.columns and not margin.categorical
            amounts.append(f"_amount{self.amounts.index(margin.columns[0])}" if is_amount else "1::double")
        group = ", ".join(column.code() for column in self.groups) or "null"
        select = query(
            "weights/cell_controls",
            cells=self.relation,
            controls=uploaded,
            calibration_group=f"concat_ws({literal(GROUP_SEPARATOR)}, {group})",
            margins=f"range({len(levels)})",
            levels=f"[{', '.join(levels)}]",
            amounts=f"[{', '.join(amounts)}]",
        )
        return self.db.table("entries", select)
