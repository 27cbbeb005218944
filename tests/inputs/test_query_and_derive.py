import pytest

import surveymill
from surveymill import InputError

HOMES = "home,w,area,tenure\n1,10,01,1\n2,20,01,2\n3,30,1,\n4,5,1.10,1\n"
PEOPLE = "home;age;pay\n1;30;1,5\n1;8;-9\n2;70;2,25\n4;40;3\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "homes.csv").write_text(HOMES)
    (tmp_path / "people.csv").write_text(PEOPLE)

    def estimate(query=None, derive=None, source=None, **keys):
        files = {"waves": "homes.csv"} | (source or {})
        if query:
            (tmp_path / "q.sql").write_text(query)
            files |= {"query": "q.sql", "tables": {"people": "people.csv"}, "missing": {"pay": [-9]}}
        spec = {"survey": {"name": "s"}, "input": files, "design": {"weight": "w"}, "derive": derive or {}}
        table = surveymill.estimate(
            spec | {"estimate": [{"name": "t", "statistic": "total", "variable": "y"} | keys]}, 2025
        )
        return dict(zip(table.domain, table.estimate, strict=True))

    return estimate


def test_a_query_joins_numbers_as_numbers_and_keeps_codes(run):
    query = (
        "select w, area, coalesce(sum(pay), 0) as y\nfrom wave left join people "
        "using (home) group by home, w, area; -- end"
    )
    assert run(query, by="area") == {"area=01": 60, "area=1": 0, "area=1.10": 15}


def test_a_query_reshapes_and_gives_the_id(run):
    query = (
        "select home, w, name, value as y from (unpivot (select home, w, age, pay from wave "
        "join people using (home) where age > 9) on age, pay)"
    )
    assert run(query, source={"id": ["home", "name"]}, by="name") == {"name=age": 1900, "name=pay": 75}


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select *\nfrom 'homes.csv'", 'Line 2 of q.sql reads "homes.csv"'),
        ("from read_csv('homes.csv')", "calls read_csv"),
        ("from duckdb_settings()", "calls duckdb_settings"),
        ("from (with pg_settings as (select 1) select 1), pg_settings", 'reads "pg_settings"'),
        ("from information_schema.tables", "It may read only people and wave"),
        ("from (describe wave)", "other than a table"),
        ("select 1; select 2", "one SELECT"),
        ("copy wave to 'out.csv'", "one SELECT"),
        ("set threads = 4", "one SELECT"),
        ("", "one SELECT"),
        ("select *,\n\nrandom() as y from wave", "Line 3 of q.sql uses random"),
        ("select *, current_date as y from wave", "uses current_date"),
        ("select *, year(now()) as y from wave", "uses now"),
        ("select *, current_setting('threads') as y from wave", "uses current_setting"),
        ("from wave using sample 2", "draws a sample"),
        ("from wave tablesample 2 rows", "draws a sample"),
        ("select w\nfrm wave", "Line 2 of q.sql has a syntax error"),
        ("select w,\n  agee as y from wave, people", r"Line 2 of q.sql cannot be run.*agee"),
        ("from wave join people on wave.home = people.home", 'two columns named "home"'),
    ],
)
def test_a_query_reads_its_tables_and_nothing_else(run, query, words):
    with pytest.raises(InputError, match=words):
        run(query or " ")


def test_a_derived_condition_is_1_0_or_missing_and_later_columns_see_it(run):
    derive = {"owns": "tenure = 1", "y": "coalesce(owns * 2, 7)", "w": "2 * w", "key": "'h' || home"}
    assert run(derive=derive, source={"id": "key"}) == {"": 2 * (20 + 0 + 210 + 10)}


def test_derived_codes_keep_their_spelling(run):
    derive = {"y": "1", "copy": "area", "place": "case when w > 10 then 'big' else copy end"}
    assert run(derive=derive, by="place") == {"place=01": 10, "place=1.10": 5, "place=big": 50}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sum(w)", "may not call sum"),
        ("wt * 2", 'no column "wt"'),
        ("1 / (w - 5)", "must hold numbers|zero"),
        ("[w]", "no number, code"),
    ],
)
def test_a_bad_expression_is_refused(run, text, words):
    with pytest.raises(InputError, match=words):
        run(derive={"y": text})
