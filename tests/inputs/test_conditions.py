import pytest

from surveymill.core.columns import ROW
from surveymill.core.errors import InputError
from surveymill.inputs.conditions import condition

WAVE = '''id;age;region;api.stu;"it's ""x""";owner;born;code
1710070284165399564536112;9;north;1,5;a;TRUE;2001-05-01;01
1710070284165399564536113;20;south;2,5;b;FALSE;1999-12-31;1
1710070284165399564536114;NA;;10,5;;TRUE;;x
'''


@pytest.fixture
def evaluate(db, read):
    table = read(WAVE).table

    def run(text):
        sql = condition(db, table, text, "estimate[1].where")
        return [value for (value,) in db.rows(f"select {sql} from {table.relation} order by {ROW}")]

    return run


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("AGE >= 10", [False, True, None]),
        ("age is null", [False, False, True]),
        ('api.stu > 2 and "api.stu" < age -- a comment', [False, True, None]),
        ("region in ('north', 'west')", [True, False, None]),
        ("region like 'age%' or upper(region) = 'SOUTH'", [False, True, None]),
        ('''"it's ""x""" = 'a\'''', [True, False, None]),
        ("code = '01'", [True, False, False]),
        ("id = 1710070284165399564536113", [False, True, False]),
        ("owner and not coalesce(age, 0) > 5", [False, False, True]),
        ("born < date '2000-01-01'", [False, True, None]),
        ("year(born) between 2000 and 2010", [True, False, None]),
        ("age::varchar > '3'", [True, False, None]),
        ("case when code = 'x' then false else code::int = 1 end", [True, True, False]),
    ],
)
def test_numbers_compare_as_numbers_and_codes_as_text(evaluate, text, expected):
    assert evaluate(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agee > 1", 'no column "agee". Did you mean "age"'),
        ('region = "zzz"', "single quotes"),
        ("region = 'North'", '"North" is written "north"'),
        ("code > 0", 'as numbers, but that holds "x"'),
        ("age > '3'", "Drop the quotes"),
        ("age + 1", "not true or false"),
        ("code != 'x' and code::int = 1", "Could not convert"),
        ("age >", "not one SQL expression"),
        ("true) or (true", "not one SQL expression"),
        ("true; create table made (x int)", "statement"),
        ("true; select 1", "one SQL expression"),
        ("true from 'wave.csv'", "one SQL expression"),
        ("true, false", "one SQL expression"),
        ("true union select true", "one SQL expression"),
        ("exists (from read_csv('wave.csv'))", "no subquery"),
        ("row_number() over () = 1", "no subquery, window"),
        ("columns(*) is null", "only the columns of one row"),
        ("age > avg(age)", r"may not call avg\(\)"),
        ("random() < 0.5", "may not call random"),
        ("current_setting('threads') = 1", "may not call current_setting"),
        ("born < current_date", 'no column "current_date"'),
        ("_row = 1", 'no column "_row"'),
        ("1" * 100_001, "100,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(evaluate, text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)
