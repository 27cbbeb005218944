"""The events file: items that enter, leave or replace another, and prices confirmed as right."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from surveymill.core import periods
from surveymill.core.database import Database, Relation, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.index.calendar import Calendar
from surveymill.inputs.sources import Source

KINDS = ("enter", "exit", "replace", "confirm")
_USED_BY = "index.events"
_COLUMNS = ("item", "kind", "t", "replaces", "quality_ratio", "place", "head", "model")


@dataclass
class Event:
    item: str
    kind: str
    t: int
    replaces: str | None
    quality_ratio: float | None
    place: str  # the words that name it in a message
    head: str = ""  # the first item of the succession of replacements that this one belongs to
    model: int = 0  # the item's place in that succession


def read_events(db: Database, calendar: Calendar) -> Relation:
    """A table of the events, those of later waves included. It is empty where the spec names no file."""
    faults: dict[str, list[str]] = defaultdict(list)
    events = [event for source in calendar.events for event in _read(db, calendar, source, faults)]
    for fault, event in _conflicts(events):
        faults[fault].append(event.place)
    if faults:
        listed = "\n".join(f"  - {fault}: {first_few(places)}." for fault, places in faults.items())
        raise InputError(f"The events in {calendar.index.events} cannot be applied:\n{listed}")
    _follow_successions(events)
    columns = {name: [getattr(event, name) for event in events] for name in _COLUMNS}
    return db.table("events", query("index/events", listed=_uploaded(db, columns)))


def _uploaded(db: Database, columns: dict[str, list[object]]) -> str:
    """An upload of empty lists would import pandas, which most previews can do without."""
    if any(columns.values()):
        return db.upload("listed", columns)
    return f"({select('range(0)', *(f'null as {name}' for name in columns))})"


def _read(db: Database, calendar: Calendar, source: Source, faults: dict[str, list[str]]) -> Iterator[Event]:
    table = calendar.inputs.table(db, source)
    item = table.find(calendar.id) or table.column("item", _USED_BY)
    kind, old, ratio = table.column("event", _USED_BY), table.find("replaces"), table.find("quality_ratio")
    dated = table.find("wave") if "{wave}" in source.path else table.column("wave", _USED_BY)
    checks = ColumnRules(table)
    rules = [checks.complete(column, column.name) for column in (item, kind, dated) if column]
    if ratio:
        rules += [checks.numeric(ratio), checks.within(ratio, "quality", Between(0, above=True), "positive")]
    enforce(db, rules)
    columns = [column.code() if column else "null" for column in (item, kind, dated, old)]
    columns.append(ratio.number() if ratio else "null")
    for code, word, wave, replaces, quality in db.rows(select(table.relation, *columns)):
        wave = wave or source.wave
        place = f"item {quoted(code)} has {quoted(word)} in {quoted(wave)}"
        if not periods.is_wave(wave, calendar.spec.survey.frequency):
            faults["Each wave must be a period of the survey"].append(place)
            continue
        event = Event(code, word.casefold(), calendar.t(wave), replaces, quality, place)
        if fault := _fault(event):
            faults[fault].append(place)
        else:
            yield event


def _fault(event: Event) -> str:
    if event.kind not in KINDS:
        return f"An event must be one of {', '.join(KINDS)}"
    if event.t < (event.kind != "enter"):
        return "An event must come after index.base"
    if event.kind == "replace":
        return "" if event.replaces else 'A replacement must name the old item in the column "replaces"'
    if event.replaces or event.quality_ratio:
        return 'Only the event "replace" takes replaces and quality_ratio'
    return ""


def _conflicts(events: list[Event]) -> Iterator[tuple[str, Event]]:
    seen, replaced = set(), set()
    starts = {event.item: event for event in events if event.kind in ("enter", "replace")}
    for event in events:
        if event.kind != "confirm" and (event.item, event.kind == "exit") in seen:
            yield "An item can come in once and leave once", event
        if event.kind != "confirm":
            seen.add((event.item, event.kind == "exit"))
        if event.replaces and event.replaces in replaced:
            yield "An item can be replaced only once", event
        replaced.add(event.replaces)
        earlier = starts.get(event.replaces or event.item) if event.kind in ("exit", "replace") else None
        if earlier and earlier.t >= event.t:
            yield "An item must come in before it leaves or is replaced", event
    for event in events:
        if event.kind == "exit" and event.item in replaced:
            yield "An item that is replaced needs no exit, which would end its replacement too", event


def _follow_successions(events: list[Event]) -> None:
    latest: dict[str | None, Event] = {}
    for event in sorted((one for one in events if one.kind == "replace"), key=lambda one: one.t):
        earlier = latest.get(event.replaces)
        event.head = earlier.head if earlier else event.replaces or ""
        event.model = earlier.model + 1 if earlier else 1
        latest[event.item] = event
    for event in events:
        event.head = latest[event.item].head if event.item in latest else event.item
