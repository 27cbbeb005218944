-- The exchange rate of one currency in one wave.
-- One row, or none.
select exchange_rates.rate
from $rates as exchange_rates
where exchange_rates.rated = $currency and exchange_rates.rated_t = $t
