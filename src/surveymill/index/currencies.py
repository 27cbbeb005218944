"""Turn prices in foreign currencies into the home one."""

from surveymill.core.database import Database, literal, query
from surveymill.core.rules import Fault
from surveymill.index.calendar import Calendar
from surveymill.index.dated import read_dated


class ExchangeRates:
    """What one unit of each currency costs in the home one, in each wave."""

    def __init__(self, db: Database, calendar: Calendar) -> None:
        self.calendar = calendar
        found = read_dated(db, calendar, calendar.dated("rates"), "currency", "rate")
        rates = {(one.code, one.t): one.value for one in found}
        if home := calendar.index.home_currency:
            rates |= {(home, t): 1.0 for t in range(calendar.now + 1)}
        rates = rates or {("", -1): 1.0}
        columns = {
            "rated": [code for code, _ in rates],
            "rated_t": [t for _, t in rates],
            "rate": [*rates.values()],
        }
        self.table = db.upload("rates", columns)

    def rate(self, currency: str, t: str | int) -> str:
        """SQL for the rate, from SQL for a currency and a wave."""
        return f"({query('index/rate', rates=self.table, currency=currency, t=t)})"

    def fault(self, used: str, kind: str) -> Fault:
        """`used` is a query for the currency and the t of each price."""
        waves = f"[{', '.join(map(literal, self.calendar.waves))}]"
        return Fault(
            f"{kind} has an exchange rate",
            query("index/unrated", used=used, rates=self.table, waves=waves),
            f"{self.calendar.index.rates} has no rate for some prices",
            (
                "Add the rates, and give every price its currency. Name the one "
                "that needs no rate in index.home_currency."
            ),
        )
