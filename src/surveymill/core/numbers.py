"""Numbers written as text, with either decimal mark and with separators between thousands."""

from surveymill.core.database import literal

OTHER_MARK = {".": ",", ",": "."}
_SPACES = r" '\x{a0}\x{2009}\x{2019}\x{202f}"

SAS_ZERO = 16.0**-65  # What pandas.read_sas makes of a zero in a transport file: 5.4e-79.
# 1,234 and 1.234 are numbers under both decimal marks, and differ by a factor of 1,000.
EITHER_WAY = r"[-+\x{2212}]?[1-9]\d{0,2}[.,]\d{3}"


def pattern(decimal: str) -> str:
    """A regular expression for a whole number field. Thousands come in threes, or in lakhs and crores."""
    separator = f"[{OTHER_MARK[decimal]}{_SPACES}]"
    grouped = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+|[1-9]\d?({separator}\d\d)+{separator}\d{{3}}"
    return rf"[-+\x{{2212}}]?((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?"


def matches(text: str, regex: str) -> str:
    return f"regexp_full_match({text}, {literal(regex)})"


def looks_numeric(text: str) -> str:
    return matches(text, f"{pattern('.')}|{pattern(',')}")


def plain(text: str, decimal: str) -> str:
    """SQL for a number's text with a decimal point and no separators; null if it is not a number."""
    ungrouped = f"regexp_replace({text}, {literal(f'[{OTHER_MARK[decimal]}{_SPACES}]')}, '', 'g')"
    return f"case when {matches(text, pattern(decimal))} then translate({ungrouped}, ',\u2212', '.-') end"


def value(text: str, decimal: str, is_plain: bool = False) -> str:
    """SQL for the finite double that a text stands for; null if it is not a number. TRUE is 1."""
    # DuckDB's own cast is quick, but takes 1_2 for 12 and knows only the decimal point.
    foreign = f"contains({text}, '_')" + (f" or contains({text}, '.')" if decimal == "," else "")
    quick, careful = (f"try_cast({form} as double)" for form in (text, plain(text, decimal)))
    cases = f"when isfinite({quick}) and not ({foreign}) then {quick}"
    if not is_plain:
        cases += f" when isfinite({careful}) then {careful}"
        cases += f" when lower({text}) = 'true' then 1 when lower({text}) = 'false' then 0"
    return f"(case {cases} end)"
