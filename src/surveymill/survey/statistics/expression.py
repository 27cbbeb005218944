"""A smooth function of totals that the spec writes out, such as `100 * total(a) / (total(a) + total(b))`."""

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.database import literal
from surveymill.core.errors import InputError, quoted
from surveymill.core.stages import Amount, DisclosureTraits, Summed
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, Smooth, WaveColumns

_MAX_NODES = 250
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_ROW_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}

# A formula is a number, the place of a total (int), or a function followed by the formulas of its arguments.
Formula = float | int | tuple[Any, ...]


class Expression(Smooth):
    name = "expression"
    title = "{expression}, from estimated totals"
    undefined = "the expression is undefined here"

    def __init__(self, keys: Keys, totals: Floats, tree: Formula) -> None:
        super().__init__(keys, totals)
        self.tree = tree

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        compiler = _Compiler(estimate, wave)
        tree = compiler.compile()
        inputs = np.sqrt(np.arange(2, len(compiler.summands) + 2)) + 0j  # Complex, so that any log exists.
        with np.errstate(all="ignore"):
            is_total = not np.isclose(_value(tree, inputs), _value(tree, 2 * inputs), rtol=1e-9, atol=0)
        return RequiredTotals(compiler.summands, partial(cls, tree=tree), is_total=is_total)

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        compiler = _Compiler(estimate, wave)
        compiler.compile()
        itself = Amount("expression", "".join((estimate.expression or "").casefold().split()))
        amounts = [itself, *(Amount("column", name) for name in sorted(compiler.columns))]
        sums = tuple(map(Summed, amounts))
        return DisclosureTraits(sums, has_shares=True, shares_every_column=True, is_exact=False)

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(_value(self.tree, inputs))[None]


def _value(node: Formula, inputs: NDArray[Any]) -> Any:
    if isinstance(node, tuple):
        return node[0](*(_value(argument, inputs) for argument in node[1:]))
    return inputs[node] if isinstance(node, int) else np.float64(node)


class _Compiler:
    def __init__(self, estimate: Estimate, wave: WaveColumns) -> None:
        self.estimate, self.wave = estimate, wave
        self.summands: list[str] = []
        self.columns: set[str] = set()

    def refusal(self, problem: str) -> InputError:
        return InputError(
            f"The expression of the estimate {quoted(self.estimate.name)} {problem}.\n"
            "Build it from total(x), mean(x), count(), numbers, + - * / **, log, exp and sqrt. "
            'Inside total and mean, write columns with + - * and numbers; quote a name such as "api.stu".'
        )

    def total(self, summand: str) -> int:
        if summand not in self.summands:
            self.summands.append(summand)
        return self.summands.index(summand)

    def outer(self, node: ast.expr) -> Formula:
        match node:
            case ast.Constant(int(number) | float(number)) if abs(number) < 1e300:
                return float(number)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)], self.outer(left), self.outer(right)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)], self.outer(operand)
            case ast.Call(ast.Name("count"), [], []):
                return self.total("1")
            case ast.Call(ast.Name("total"), [argument], []):
                return self.total(self.row(argument))
            case ast.Call(ast.Name("mean"), [argument], []):
                return operator.truediv, self.total(self.row(argument)), self.total("1")
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name], self.outer(argument)
        raise self.refusal(f"cannot use {quoted(ast.unparse(node))}")

    def row(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name) | ast.Constant(str(name)):
                self.columns.add(self.wave.column(name, "expression").name)
                return f"({self.wave.number(name, 'expression')})"
            case ast.Constant(int(number) | float(number)) if abs(number) < 1e300:
                return literal(float(number))
            case ast.BinOp(left, sign, right) if type(sign) in _ROW_OPERATORS:
                return f"({self.row(left)} {_ROW_OPERATORS[type(sign)]} {self.row(right)})"
            case ast.UnaryOp(ast.USub(), operand):
                return f"(0 - {self.row(operand)})"
        raise self.refusal(f"cannot use {quoted(ast.unparse(node))} inside a total")

    def compile(self) -> Formula:
        try:
            parsed = ast.parse(" ".join((self.estimate.expression or "").splitlines()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refusal("is not a formula") from None
        if sum(isinstance(node, ast.expr) for node in ast.walk(parsed)) > _MAX_NODES:
            raise self.refusal(f"has more than {_MAX_NODES} parts")
        tree = self.outer(parsed.body)
        if not self.summands:
            raise self.refusal("has no total in it")
        return tree
