"""The index and its variances item by item, as a clerk would work them from the manual.

It shares no code with the product, and uses short-term relatives on imputed prices where that uses sums.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np


@dataclass
class Line:
    item: str
    cell: str
    weight: float
    price: float | None  # the last price or its imputed successor; None if the model has had none
    waiting: int
    relative: float = 1.0


def prices_that_count(survey):
    prices, window = [dict(found) for found in survey.prices], survey.index.get("revision_window", 3)
    for arrival, t, item, price in sorted(survey.late):
        first_open = max(t, arrival - window)
        if not any(item in prices[later] for later in range(t + 1, first_open + 1)):
            prices[first_open][item] = price
    return prices


def in_force(versions, t):
    link = max(start for start in versions if start < max(t, 1))
    return link, versions[link]


def ancestors(tree, node):
    return [] if tree[node] is None else [tree[node], *ancestors(tree, tree[node])]


def cells_under(structure, node):
    tree, weights = structure
    return [cell for cell in weights if node in (cell, *ancestors(tree, cell))]


class ByHand:
    """`factor(link, item)` multiplies the weight of an item of the sample that is linked in at that wave."""

    def __init__(self, survey, factor=lambda link, item: 1.0):
        self.survey, self.factor, self.prices = survey, factor, prices_that_count(survey)
        self.formula = survey.index.get("formula", "laspeyres")
        self.limit = survey.index.get("max_imputed", math.inf)
        self.levels, self.imputed = [defaultdict(lambda: 1.0)], [None]
        self.replacements = {(at, old): (new, ratio) for at, new, _, old, ratio in self._events("replace")}
        self.lines, self.relatives, self.unpriced_share = {}, {}, {}
        for t in range(1, survey.now + 1):
            self._open_lines(t - 1)
            self._move(t)

    def _events(self, kind):
        return [event for event in self.survey.events if event[2] == kind]

    def _open_lines(self, t):
        link, items = in_force(self.survey.samples, t + 1)
        if link == t:
            self.lines = {}
        entries = {item: at for at, item, *_ in self._events("enter")}
        for item in items:
            if max(link, entries.get(item.item, 0)) == t:
                weight = self.factor(link, item) * (1 if self.formula == "jevons" else item.weight)
                line = self.lines[link, item.item] = Line(item.item, item.cell, weight, None, 0)
                for earlier in range(t + 1):
                    self._replace(line, earlier)
                    self._take_price(line, earlier, self.imputed[earlier][line.cell] if earlier else 1)
                line.relative, line.waiting = 1.0, 0 if line.price is None else line.waiting

    def _replace(self, line, t):
        if (t, line.item) in self.replacements:
            old, (new, quality) = line.item, self.replacements[t, line.item]
            for overlap in (t, t - 1):
                if not quality and {old, new} <= set(self.prices[overlap]):
                    quality = self.prices[overlap][new] / self.prices[overlap][old]
            line.item, line.price = new, line.price * quality if quality and line.price else None

    def _short_term(self, line, t):
        price = self.prices[t].get(line.item)
        return price / line.price if price and line.price and line.waiting <= self.limit else None

    def _take_price(self, line, t, imputed):
        line.relative *= self._short_term(line, t) or imputed
        if line.item in self.prices[t]:
            line.price, line.waiting = self.prices[t][line.item], 0
        else:
            line.price, line.waiting = line.price and line.price * imputed, line.waiting + 1

    def _mean(self, moves):
        if self.formula == "laspeyres":
            weights = [line.weight * line.relative for line, _ in moves]
            return sum(w * move for w, (_, move) in zip(weights, moves, strict=True)) / sum(weights)
        logs = sum(line.weight * math.log(move) for line, move in moves)
        return math.exp(logs / sum(line.weight for line, _ in moves))

    def _move(self, t):
        leaving = {item for at, item, *_ in self._events("exit") if at == t}
        self.lines = {key: line for key, line in self.lines.items() if line.item not in leaving}
        before = {key: line.relative for key, line in self.lines.items()}
        priced, missing = defaultdict(list), defaultdict(list)
        for line in self.lines.values():
            self._replace(line, t)
            if (move := self._short_term(line, t)) and line.weight > 0:
                priced[line.cell].append((line, move))
            elif line.waiting < self.limit:
                missing[line.cell].append(line)

        rule = self.survey.index.get("missing_prices", "cell")
        link, structure = in_force(self.survey.structures, t)
        own = {cell: self._mean(moves) for cell, moves in priced.items()}

        def with_missing(cell, imputed):
            return self._mean(priced[cell] + [(line, imputed) for line in missing[cell]])

        lent = {cell: with_missing(cell, 1) for cell in own} if rule == "carry-forward" else own
        imputed, levels = defaultdict(lambda: 1.0), self.levels[-1].copy()
        for cell in structure[1]:
            if cell not in own or rule == "parent":
                imputed[cell] = self._of_ancestor(structure, link, cell, lent)
            elif rule == "cell":
                imputed[cell] = own[cell]
            levels[cell] *= with_missing(cell, imputed[cell]) if cell in own else imputed[cell]
            whole = sum(line.weight for line in self.lines.values() if line.cell == cell)
            self.unpriced_share[cell] = 1 - sum(line.weight for line, _ in priced.get(cell, [])) / (
                whole or 1
            )
        for line in self.lines.values():
            self._take_price(line, t, imputed[line.cell])
        self.relatives[t] = {key: (before[key], line.relative) for key, line in self.lines.items()}
        self.levels.append(levels)
        self.imputed.append(imputed)

    def _of_ancestor(self, structure, link, cell, moves):
        for node in ancestors(structure[0], cell):
            lenders = [other for other in cells_under(structure, node) if other in moves]
            weights = [structure[1][one] * self.levels[-1][one] / self.levels[link][one] for one in lenders]
            if lenders:
                return np.average([moves[one] for one in lenders], weights=weights)
        raise AssertionError("no price at all")

    @cached_property
    def _worth(self):
        """For each wave and node, its weight in that wave at the previous prices and at the new."""
        worth = {}
        for t in range(1, self.survey.now + 1):
            link, (tree, weights) = in_force(self.survey.structures, t)
            for cell, weight in weights.items():
                for node in (cell, *ancestors(tree, cell)):
                    sums = worth.setdefault((t, node), [0, 0])
                    sums[0] += weight * self.levels[t - 1][cell] / self.levels[link][cell]
                    sums[1] += weight * self.levels[t][cell] / self.levels[link][cell]
        return worth

    def level(self, node, t):
        months = (self._worth.get((month, node), (1, 1)) for month in range(1, t + 1))
        return 100 * math.prod(after / before for before, after in months)

    def figures(self, lags=(1, 5)):
        now, found = self.survey.now, {}
        for node, parent in in_force(self.survey.structures, now)[1][0].items():
            found[node, "level"] = self.level(node, now)
            for lag in lags:
                found[node, f"pct_{lag}"] = 100 * (self.level(node, now) / self.level(node, now - lag) - 1)
                if parent:
                    found[node, f"contribution_{lag}"] = self._contribution(node, parent, now - lag, now)
        return found

    def _contribution(self, node, parent, start, end):
        """Month by month, each in points of the parent's level at the start."""
        points = 0
        for t in range(start + 1, end + 1):
            before, after = self._worth.get((t, node), (0, 0))
            points += self.level(parent, t - 1) * (after - before) / self._worth[t, parent][0]
        return 100 * points / self.level(parent, start)


def psu_of(item):
    """The variance stratum, the PSU and its probability. A certainty company is a stratum of items."""
    if item.p_company == 1:
        return (item.stratum, item.company), item.item, item.p_item
    return item.stratum, item.company, item.p_company


def strata_of(items):
    strata = defaultdict(dict)
    for stratum, psu, probability in map(psu_of, items):
        strata[stratum][psu] = probability
    return strata


def as_vector(figures):
    return np.array(list(figures.values()))


def linearised(survey):
    """Each item's weight times the derivative of every figure by that weight, found numerically."""

    def nudged(link, item, step):
        return as_vector(ByHand(survey, lambda at, one: 1 + step * (one is item and at == link)).figures())

    return {
        link: {item: (nudged(link, item, 1e-5) - nudged(link, item, -1e-5)) / 2e-5 for item in items}
        for link, items in survey.samples.items()
    }


def between(totals, probabilities):
    n, mean = len(totals), np.mean(totals, axis=0)
    return n / (n - 1) * sum((1 - p) * (z - mean) ** 2 for z, p in zip(totals, probabilities, strict=True))


def taylor_variance(scores):
    """Of one sample: between its PSUs, plus the second stage within each company."""
    variance = 0
    for stratum, psus in strata_of(scores).items():
        members = [[item for item in scores if psu_of(item)[:2] == (stratum, psu)] for psu in psus]
        variance += between([sum(scores[item] for item in items) for items in members], psus.values())
        for items in members:
            if items[0].p_company < 1:
                within = between([scores[item] for item in items], [item.p_item for item in items])
                variance += items[0].p_company * within
    return variance


def jackknife_variance(survey, figures=lambda by_hand: by_hand.figures()):
    designs = {link: strata_of(items) for link, items in survey.samples.items()}
    whole, variance = as_vector(figures(ByHand(survey))), 0
    for stratum, psu in {psu_of(item)[:2] for items in survey.samples.values() for item in items}:
        holding = {
            link: strata[stratum] for link, strata in designs.items() if psu in strata.get(stratum, {})
        }
        scales = {
            link: (1 - np.mean([*psus.values()])) * (1 - 1 / len(psus)) for link, psus in holding.items()
        }

        accounted = 0
        for scale in sorted(set(scales.values())):
            sizes = {link: len(holding[link]) for link in holding if scales[link] >= scale}
            replicate = ByHand(survey, partial(_without, stratum, psu, sizes))
            variance += (scale - accounted) * (as_vector(figures(replicate)) - whole) ** 2
            accounted = scale
    return variance


def _without(stratum, psu, sizes, link, item):
    if link not in sizes or psu_of(item)[0] != stratum:
        return 1
    return 0 if psu_of(item)[1] == psu else sizes[link] / (sizes[link] - 1)
