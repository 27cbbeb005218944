"""What the index of a wave covers: its waves, links and files. An unsuitable spec is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from surveymill.core import periods
from surveymill.core.columns import Table
from surveymill.core.database import literal
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.inputs.microdata import correction_sources
from surveymill.inputs.sources import Inputs, Source, wave_source
from surveymill.spec import Index, Spec, Variance
from surveymill.spec.input import ID_SEPARATOR

PERIODS_IN_YEAR = {"quarter": 4, "year": 1}


@dataclass(frozen=True)
class Calendar:
    spec: Spec
    inputs: Inputs
    wave: str

    def __post_init__(self) -> None:
        if faults := [*self._spec_faults(), *self._link_faults()]:
            raise InputError("\n".join(faults))
        self._require_files()

    @property
    def index(self) -> Index:
        assert self.spec.index
        return self.spec.index

    @property
    def variance(self) -> Variance:
        return self.spec.variance or Variance()

    @property
    def id(self) -> str:
        return self.spec.input.id or ""

    @cached_property
    def waves(self) -> list[str]:
        """Every wave from the base, so that waves[t] names t."""
        return periods.span(self.index.base, self.wave, self.spec.survey.frequency)

    @property
    def now(self) -> int:
        return len(self.waves) - 1

    @property
    def window(self) -> range:
        """The waves that a release of this one publishes. The first of them becomes final."""
        return range(max(self.now - self.index.revision_window, 0), self.now + 1)

    @property
    def most_imputed(self) -> int:
        """For how many waves on end a price may be imputed."""
        return self.now if self.index.max_imputed is None else min(self.index.max_imputed, self.now)

    @cached_property
    def links(self) -> list[int]:
        """The base and the link waves so far. A link in the present wave takes effect in the next."""
        return sorted({0} | {t for t in map(self.t, self.index.links) if t <= self.now})

    def link_before(self, t: int) -> int:
        return max((link for link in self.links if link < t), default=0)

    def t(self, wave: str) -> int:
        frequency = self.spec.survey.frequency
        return periods.serial(wave, frequency) - periods.serial(self.index.base, frequency)

    def name(self, t: int) -> str:
        return periods.shift(self.index.base, t, self.spec.survey.frequency)

    def period_ending(self, t: int, period: str) -> int:
        """The number of waves in the quarter or year that ends with t; 0 if none does."""
        frequency = self.spec.survey.frequency
        length = periods.PER_YEAR[frequency] // PERIODS_IN_YEAR[period]
        return 0 if (periods.serial(self.index.base, frequency) + t + 1) % length else length

    def reference(self, period: Sequence[str]) -> range:
        """The waves whose mean level is 100. There are none until they have all passed."""
        if not period or self.t(period[-1]) > self.now:
            return range(0)
        return range(self.t(period[0]), self.t(period[-1]) + 1)

    def versions(self, role: str, path: str) -> dict[int, Source]:
        """The files of a path by their waves. A path without {wave} has one, which holds from the base."""
        if "{wave}" not in path:
            return {0: Source(role, path, self.wave)}
        sources = (Source(role, path, wave) for wave in self.waves)
        return {t: source for t, source in enumerate(sources) if t == 0 or self.inputs.exists(source)}

    @cached_property
    def samples(self) -> dict[int, Source]:
        return self.versions("sample", self.spec.input.sample) if self.spec.input.sample else {}

    @cached_property
    def structures(self) -> dict[str, dict[int, Source]]:
        return {one.name: self.versions("structure", one.structure) for one in self.index.classifications}

    def dated(self, role: str) -> list[Source]:
        """The files of events, rates or levels. Where each wave has its own, a wave may have none."""
        if not (path := getattr(self.index, role)):
            return []
        if "{wave}" not in path:
            return [Source(role, path, self.wave)]
        return [source for wave in self.waves if self.inputs.exists(source := Source(role, path, wave))]

    @cached_property
    def events(self) -> list[Source]:
        return self.dated("events")

    @cached_property
    def quotes(self) -> dict[int, Source]:
        """Rows with base prices need no file of the base wave."""
        first = int(bool(self.index.base_price and self.now))
        return {
            t: wave_source(self.spec, self.waves[t])
            for t in range(first, self.now + 1)
            if self.index.has_quotes
        }

    @cached_property
    def transactions(self) -> dict[int, Source]:
        """Files of their own may start later than the base, as their cells may."""
        if not self.index.has_transactions:
            return {}
        if not (path := self.index.transactions.waves):
            return {t: wave_source(self.spec, wave) for t, wave in enumerate(self.waves)}
        sources = [Source("transactions", path, wave) for wave in self.waves]
        first = next((t for t, source in enumerate(sources) if self.inputs.exists(source)), self.now)
        return dict(enumerate(sources[first:], first))

    def cell_key(self, name: str, code: str) -> str:
        """What tells a node from those of the other indexes."""
        return name + ID_SEPARATOR + code if self.index.other else code

    def cell_code(self, table: Table, cell: str) -> str:
        """SQL for the same, of each row's cell."""
        code = table.column(cell, "index.cell").code()
        if not (name := self.index.index_column):
            return code
        return f"({table.column(name, 'index.index_column').code()} || {literal(ID_SEPARATOR)} || {code})"

    def joint_probabilities(self, start: int) -> Source | None:
        """The file for the sample that is linked in at `start`."""
        path = self.spec.design.joint_probabilities
        if not path:
            return None
        return Source("joint_probabilities", path, self.waves[start] if "{wave}" in path else self.wave)

    def sources(self) -> list[Source]:
        sources = []
        for source in self.quotes.values():
            sources += [source, *correction_sources(self.spec, self.inputs, source.wave)]
        sources += [
            *self.transactions.values(),
            *self.dated("history"),
            *self.dated("series"),
            *self.dated("rates"),
        ]
        for versions in (self.samples, *self.structures.values()):
            sources += versions.values()
        starts = [t for t in self.links if t in self.samples or not self.samples]
        pairs = [self.joint_probabilities(t) for t in starts if t == 0 or t < self.now]
        return list(dict.fromkeys([*sources, *self.events, *filter(None, pairs)]))

    def _require_files(self) -> None:
        unlisted = sorted(
            {one.wave for one in (self.quotes or self.transactions).values()} - set(self.inputs.waves())
        )
        if absent := [wave for wave in unlisted if not self.inputs.exists(wave_source(self.spec, wave))]:
            raise InputError(
                f"{self.spec.input.waves or 'The input'} has no prices for {first_few(absent)}. "
                f"An index needs every wave from its base, {self.waves[0]}, to {self.wave}. "
                "Supply them, or check index.base."
            )
        renewed = {t for versions in (self.samples, *self.structures.values()) for t in versions}
        if idle := [self.waves[t] for t in self.links if self.samples and t < self.now and t not in renewed]:
            raise InputError(
                f"index.links lists {first_few(idle)}, but no sample or structure file is of that wave. "
                "Put {wave} in the path of the file that changes, and name the new file after the link wave."
            )

    def _spec_faults(self) -> list[str]:
        spec, faults = self.spec, []
        if not self.id and (self.index.has_quotes or not self.index.transactions.id):
            faults.append(
                "An index matches prices between waves by item. Name the item's column in input.id."
            )
        for key in ("calibration", "nonresponse"):
            if getattr(spec, key):
                faults.append(
                    f"[{key}] does not apply to an index, whose missing prices are imputed and whose cells "
                    "are weighted by index.structure. Remove it, or give the index a spec of its own."
                )
        estimates = {estimate.name for estimate in spec.estimate}
        if shared := [quoted(name) for name in self.index.names if name in estimates]:
            faults.append(f"An index and an estimate share the name {first_few(shared)}. Give each its own.")
        path = spec.input.waves
        if path and "{wave}" not in path and not spec.input.holds_many_waves and not self.inputs.waves():
            faults.append(
                f"{path} would serve every wave, so no price could change. "
                "Put {wave} in input.waves, or name the column of waves in input.period."
            )
        path = self.index.transactions.waves
        if path and "{wave}" not in path and not spec.input.reading("transactions").period:
            faults.append(
                f"{path} would serve every wave. Put {{wave}} in index.transactions.waves, "
                "or set input.files.transactions.period."
            )
        if "{wave}" in (self.index.history or ""):
            faults.append("index.history is one file. Take {wave} out of its path.")
        per_year = periods.PER_YEAR[spec.survey.frequency]
        faults += [
            f'index.averages lists "{period}", which holds only one wave at most. Remove it.'
            for period in self.index.averages
            if per_year <= PERIODS_IN_YEAR[period]
        ]
        return faults

    def _link_faults(self) -> list[str]:
        base, faults = self.index.base, []
        if self.t(self.wave) < 0:
            faults.append(f"{self.wave} is before index.base, {base}. Ask for a later wave.")
        if early := [wave for wave in self.index.links if self.t(wave) <= 0]:
            faults.append(f"index.links must be after index.base, {base}. Remove {first_few(early)}.")
        reference = [self.t(wave) for wave in self.index.reference]
        if (min(reference, default=0) < 0 and not self.index.history) or reference != sorted(reference):
            faults.append(f"index.reference must be a wave, or a first and a last one, from {base} on.")
        return faults
