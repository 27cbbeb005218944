"""Input from fsspec addresses and SQL databases. The slow tests start moto and PostgreSQL on loopback."""

import json
import sqlite3
from contextlib import closing

import fsspec
import pandas as pd
import pytest
import sqlalchemy
from cycling import cli, previewed, refusal, release, shops, succeed, vintages
from prefect.blocks.system import Secret
from servers import postgres_programs, postgres_server, s3_server

from surveymill.core.database import Database
from surveymill.inputs import sql_database
from surveymill.inputs.sources import FileInputs, wave_source
from surveymill.spec import load_spec
from surveymill.store.files import folder_hashes

SECRET = "dummy-Pa55w0rd"
YEARS = ("2023", "2024", "2025")


def change(spec, old, new, extra=""):
    assert old in spec.read_text()
    spec.write_text(spec.read_text().replace(old, new) + extra)


def same_figures(found, expected):
    numbers = [
        [float(row[key] or 0) for row in rows for key in ("estimate", "se")] for rows in (found, expected)
    ]
    return len(found) > 4 and numbers[0] == pytest.approx(numbers[1], rel=1e-12)


def holds_secret(home):
    return any(SECRET.encode() in path.read_bytes() for path in home.rglob("*") if path.is_file())


@pytest.mark.parametrize("form", ["{wave}.csv", "{wave}/part-*.csv", "year={wave}"])
def test_files_at_an_address_give_the_figures_of_local_ones(spec, tmp_path, form):
    expected, root = previewed(spec, "2024"), f"memory://{tmp_path.name}"
    for year in YEARS:
        rows, path = pd.DataFrame(shops(year)), f"{root}/{form.format(wave=year)}"
        for number, part in enumerate([rows] if form == "{wave}.csv" else [rows[:25], rows[25:]]):
            if form.endswith("csv"):
                part.to_csv(path.replace("*", str(number)), index=False)
            else:
                fsspec.filesystem("memory").pipe(f"{path}/{number}.parquet", part.to_parquet(index=False))
    fsspec.filesystem("memory").pipe(f"{root}-controls.csv", (spec.parent / "controls.csv").read_bytes())
    change(spec, "waves/{wave}.csv", f"{root}/{form}")
    change(spec, "controls.csv", f"{root}-controls.csv")
    assert same_figures(previewed(spec, "2024"), expected)
    assert "The latest there are for 2025, 2024" in refusal("estimate", spec, "--wave", "2026")


@pytest.mark.parametrize(
    ("address", "extra", "words"),
    [
        (f"memory://me:{SECRET}@place/a.csv", "", "would publish it"),
        (f"memory://place/a.csv?token={SECRET}", "", "would publish it"),
        ("nosuch://place/a.csv", "", "knows no protocol"),
        ("memory://a.csv", f'memory = "{SECRET}"', "must not hold it"),
        ("memory://a.csv", 'memory = "env:NOT_SET"', "NOT_SET, which is not set"),
        ("a.sql", "", "Name its database"),
    ],
)
def test_a_faulty_connection_is_refused_without_its_secret(spec, address, extra, words):
    change(spec, "waves/{wave}.csv", address, f"[connections]\n{extra}")
    message = refusal("estimate", spec, "--wave", "2024")
    assert words in message and SECRET not in message


def from_database(spec, text, period="year"):
    (spec.parent / "returns.sql").write_text(text)
    change(
        spec,
        '"waves/{wave}.csv"',
        f'"returns.sql"\nperiod = "{period}"',
        '[connections]\ndatabase = "env:RETURNS"\n',
    )


def all_returns():
    return pd.concat(pd.DataFrame(shops(year)).assign(year=int(year)) for year in YEARS)


def test_a_wave_is_a_query_on_a_database(spec, tmp_path, monkeypatch):
    expected = previewed(spec, "2024")
    with closing(sqlite3.connect(tmp_path / "returns.db")) as connection:
        all_returns().sample(frac=1, random_state=1).to_sql("returns", connection, index=False)
    monkeypatch.setenv("RETURNS", f"sqlite:///{tmp_path}/returns.db")
    monkeypatch.setattr(sql_database, "BATCH_ROWS", 7)
    from_database(
        spec, "-- all returns\nselect * from returns where id not like ':x%'; -- that is all\n", "Year"
    )
    assert same_figures(previewed(spec, "2024"), expected)
    assert "has no rows of 2026. Its latest periods are: 2025" in refusal("estimate", spec, "--wave", "2026")
    for text, words in {
        "delete from returns": "one SELECT",
        "select * from returns where year = :wave": "rows of every wave",
        "select id from returns": 'no column "Year"',
    }.items():
        (spec.parent / "returns.sql").write_text(text)
        assert words in refusal("estimate", spec, "--wave", "2024")


@pytest.fixture(scope="module")
def postgres():
    if not postgres_programs():
        pytest.skip("PostgreSQL is not installed")
    with postgres_server(SECRET) as address:
        yield address


@pytest.mark.slow
@pytest.mark.usefixtures("prefect", "sql_gates")
def test_releases_from_postgresql(postgres, spec, home, monkeypatch):
    expected, engine = (
        previewed(spec, "2024"),
        sqlalchemy.create_engine(postgres, poolclass=sqlalchemy.NullPool),
    )
    all_returns().to_sql("returns", engine, index=False, dtype={"sales": sqlalchemy.Numeric(12, 2)})
    from_database(
        spec,
        (
            "select id, region, town, size, weight::numeric, sales, staff, "
            ""
            "make_date(year::int, 1, 1) as day from returns"
        ),
        "day",
    )
    monkeypatch.setenv("RETURNS", postgres)
    assert same_figures(previewed(spec, "2024"), expected)

    Secret(value=postgres).save("returns-database", overwrite=True)
    change(spec, "env:RETURNS", "block:returns-database")
    release(spec, "2024", home)
    with engine.begin() as connection:  # This moves the rows, and changes none.
        connection.exec_driver_sql("update returns set staff = staff where region = 'north'")
        connection.exec_driver_sql("create sequence counter")
    assert "Nothing has changed" in release(spec, "2024", home).err
    with engine.begin() as connection:
        connection.exec_driver_sql("update returns set sales = 900 where id = 's0' and year = 2024")
    release(spec, "2024", home)
    assert vintages(home) == ["2024/v1", "2024/v2"] and not holds_secret(home)
    for path in home.glob("snapshots/*"):
        path.unlink()
    assert cli("repair", "--home", home).out.count("Restored") == 3

    (spec.parent / "returns.sql").write_text("select nextval('counter'), 2024 as day")
    assert "read-only" in refusal("estimate", spec, "--wave", "2024")
    change(spec, "block:returns-database", "env:RETURNS")
    monkeypatch.setenv("RETURNS", postgres.replace(SECRET, SECRET + "x"))
    said = cli("estimate", spec, "--wave", "2024", "--format", "json")
    assert json.loads(said.out)["error"]["code"] == "access" and SECRET not in said.out + said.err


@pytest.mark.slow
def test_postgresql_s_types_keep_their_values_over_many_pages(postgres, spec, monkeypatch):
    monkeypatch.setenv("RETURNS", postgres)
    from_database(
        spec,
        """select n as id, 2024 as year, 12345678901234567890123 + n as long_id, '007'::char(5) as code,
        case when n > 110000 then n / 8.0 end as late, n > 1 as flag, 0.7::real as single,
        'NaN'::numeric as nan,
        md5('a')::uuid as token, timestamptz '2024-03-01 00:00' as at, 'NA' as country
        from generate_series(1, 120000) as n""",
    )
    parsed, db = load_spec(spec), Database()
    table = FileInputs(parsed, spec.parent).table(db, wave_source(parsed, "2024"))
    codes = ", ".join(column.code() for column in table.columns.values())
    assert db.count(table.relation) == 120_000 and db.count(table.relation, "late is not null") == 10_000
    assert db.row(f"select {codes} from {table.relation} where id = 110001") == (
        *("110001", "2024", "12345678901234568000124", "007", "13750.125", "true", "0.7", None),
        *("0cc175b9-c0f1-b6a8-31c3-99e269772661", "2024-03-01", "NA"),
    )


@pytest.mark.slow
@pytest.mark.usefixtures("prefect", "sql_gates")
def test_releases_from_a_bucket_to_a_bucket(spec, home, tmp_path, monkeypatch):
    expected = previewed(spec, "2024")
    with s3_server() as address:
        options = {"key": "dummy", "secret": SECRET, "endpoint_url": address}
        s3 = fsspec.filesystem("s3", **options, use_listings_cache=False)
        s3.mkdir("surveys")
        # They come first, and fill more than the one page of 1,000 names that S3 lists at a time.
        s3.pipe({f"surveys/waves/0-{number}.csv": b"x" for number in range(1001)})
        s3.put(str(spec.parent / "waves/2023.csv"), "surveys/waves/2023.csv")
        change(spec, "waves/{wave}", "s3://surveys/waves/{wave}", '[delivery]\nto = "s3://public/figures"\n')

        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        assert "was refused (NoCredentialsError)" in refusal("estimate", spec, "--wave", "2023")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        assert "s3://surveys/waves/2024.csv does not exist" in refusal("estimate", spec, "--wave", "2024")
        s3.put(str(spec.parent / "waves/2024.csv"), "surveys/waves/2024.csv")
        assert same_figures(previewed(spec, "2024"), expected)

        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
        Secret(value=options).save("bucket", overwrite=True)
        spec.write_text(spec.read_text() + '[connections]\ns3 = "block:bucket"\n')
        assert "its copy failed" in refusal("run", spec, "--wave", "2024", "--home", home)
        s3.mkdir("public")
        succeed("publish", "--home", home)
        assert "Nothing has changed" in release(spec, "2024", home).err
        s3.get("public/figures/shops/", str(tmp_path / "copy"), recursive=True)
    assert folder_hashes(tmp_path / "copy") == folder_hashes(home / "releases/shops")
    assert '"s3://surveys/waves/2024.csv"' in (home / "releases/shops/2024/v1/manifest.json").read_text()
    assert not holds_secret(home)
    succeed("verify", "--home", home)
