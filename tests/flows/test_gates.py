import json
from dataclasses import replace

import great_expectations as gx
import great_expectations.expectations as gxe
import pytest
from cycling import edit, read_csv, shops, write_csv, write_survey

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.errors import InputError
from surveymill.core.rules import Absent, Between, OneOf, Present, Rule, evaluate
from surveymill.expectations import suites
from surveymill.expectations.checkpoints import Checkpoints, write_data_docs
from surveymill.expectations.gates import Blocked, RecordingGate
from surveymill.expectations.team import check_team_suites
from surveymill.inputs.declared_checks import declared_rules
from surveymill.inputs.sources import FileInputs
from surveymill.spec import load_spec

# Each expectation, with values that meet it and one planted fault.
PLANTED = [
    (Present(), "0, 1, 'nan'::double", "null"),
    (Absent(), "null, null", "''"),
    (Between(low=0), "0, 5, null", "-1e-12"),
    (Between(low=0, above=True), "1e-12, null", "0"),
    (Between(high=1), "1, -3, null", "1.0000001"),
    (Between(0, 1), "0, 1", "'nan'::double"),
    (Between(0, 1), "0, 1", "'-inf'::double"),
    (OneOf(("01", "it's")), "'01', 'it''s', null", "'1'"),
]


def rule_on(db, expect, values, blocking=True):
    relation = db.table("planted", f"select unnest([{values}]) as x")
    return Rule(
        "planted", relation, "x", expect, "coalesce(x::varchar, 'none')", "x is wrong", "Mend x.", blocking
    )


@pytest.mark.parametrize(("expect", "sound", "fault"), PLANTED)
def test_each_expectation_finds_its_planted_fault_as_sql_does(tmp_path, expect, sound, fault):
    db = Database()
    rules = [rule_on(db, expect, sound), rule_on(db, expect, f"{sound}, {fault}")]
    assert Checkpoints("wave", tmp_path).unexpected_counts(db, rules) == [0, 1]
    assert [(found.rule, found.count) for found in evaluate(db, rules)] == [(rules[1], 1)]


def test_faults_are_counted_over_bounded_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(suites, "BATCH_CELLS", 2500)
    db = Database()
    rule = Rule(
        "big", db.table("many", "select * from range(6000)"), "range % 1000", Between(high=998), "1", "", ""
    )
    assert max(map(len, suites.TableSuite(rule.relation, {"x": rule}).batches(db))) <= 2500
    assert Checkpoints("wave", tmp_path).unexpected_counts(db, [rule]) == [6]


def test_a_warning_passes_and_a_report_keeps_formulas_as_text(tmp_path):
    db = Database()
    gate = RecordingGate("wave", db, tmp_path)
    gate([rule_on(db, Absent(), "'=1+1', '-5'", blocking=False)])
    assert gate.verdict.warnings == ["x is wrong: -5, =1+1.\nMend x."]
    assert [row["x"] for row in read_csv(tmp_path / "wave-gate-1.csv")] == ["'=1+1", "-5"]


def pass_gates(path, wave="2024"):
    spec = load_spec(path)
    inputs, report = FileInputs(spec, path.parent), path.parent / "report"
    db = Database()
    with RecordingGate("wave", db, report).opened() as gate:
        validated = pipeline.validate(db, spec, inputs, wave, gate)
        gate(declared_rules(db, spec, inputs, wave))
        check_team_suites(gate, db, spec, inputs, wave)
        pipeline.weight(validated, gate)
    return gate.verdict.warnings


def failed_checks(spec):
    with pytest.raises(Blocked) as blocked:
        pass_gates(spec)
    return [check.name for check in blocked.value.checks if check.failed], str(blocked.value)


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ({"id": "s1"}, "wave id is unique"),
        ({"id": ""}, "wave id is present"),
        ({"region": ""}, "complete: region"),
        ({"town": ""}, "complete: town"),
        ({"weight": ""}, "complete: weight"),
        ({"weight": "heavy"}, "numeric: weight"),
        ({"weight": -1}, "range: weight"),
        ({"sales": "many"}, "numeric: sales"),
        ({"region": "island"}, "PSUs per stratum"),
    ],
)
@pytest.mark.usefixtures("sql_gates")
def test_the_wave_gate_blocks_a_planted_fault(spec, fault, check):
    edit(spec.parent / "waves/2024.csv", 0, **fault)
    assert failed_checks(spec)[0] == [check]


@pytest.mark.usefixtures("sql_gates")
def test_the_weights_gate_warns_of_extreme_g_and_can_block_negative_weights(spec):
    assert pass_gates(spec) == []
    (spec.parent / "controls.csv").write_text("variable,level,total\n_count,,600\nstaff,,5900\n")
    assert len(pass_gates(spec)) == 2
    spec.write_text(spec.read_text().replace("[calibration]", '[calibration]\nnegative_weights = "block"'))
    assert "negative" in failed_checks(spec)[1]


# Each declared check, with the change to the first row that breaks it, and what the message then says.
DECLARED = [
    ('kind = "range", column = "staff", min = 1, max = 9', {"staff": 10}, '"s0" has "10"'),
    (
        'kind = "range", column = "staff", max = 9, where = "region = \'north\'"',
        {"staff": 10},
        "where region",
    ),
    ('kind = "codes", column = "region", codes = ["north", "south"]', None, 'has "west"'),
    ('kind = "missing", column = "staff"', {"staff": "NA"}, "1 of 60 rows (1.67%)"),
    ('kind = "unique", column = "sales"', {"sales": shops("2024")[1]["sales"]}, "(2 times)"),
    ('kind = "condition", condition = "sales > staff"', {"sales": 0}, '"s0"'),
    ('kind = "rows", min = 30, where = "staff > 0 and region = \'north\'"', {"staff": 0}, "there are 29"),
    ('kind = "drift", column = "sales", max_pct = 20', {"sales": 5000}, "more than 20% since wave 2023"),
    ('kind = "drift", column = "staff", statistic = "count", max_pct = 1', {"staff": ""}, "from 60 to 59"),
    ('kind = "drift", column = "size", statistic = "shares", max_pct = 1.5', {"size": "small"}, "1.5 points"),
]


def with_check(folder, keys):
    spec = write_survey(folder)
    spec.write_text(f"check = [{{ {keys} }}]\n" + spec.read_text())
    return spec


@pytest.mark.parametrize(("keys", "fault", "words"), DECLARED)
@pytest.mark.usefixtures("sql_gates")
def test_each_declared_check_finds_its_planted_fault(tmp_path, keys, fault, words):
    spec, wave = with_check(tmp_path, f'name = "mine", {keys}'), tmp_path / "waves/2024.csv"
    assert pass_gates(spec) == []
    if fault:
        edit(wave, 0, **fault)
    else:
        wave.write_text(wave.read_text().replace("south", "west"))
    names, message = failed_checks(spec)
    assert names == ["mine"] and words in message


@pytest.mark.usefixtures("sql_gates")
def test_a_declared_check_can_warn_and_minds_its_limits(tmp_path):
    spec = with_check(tmp_path, 'kind = "missing", column = "staff", max_pct = 5, severity = "warn"')
    for blank, warnings in ((3, 0), (4, 1)):
        rows = [row | {"staff": ""} if place < blank else row for place, row in enumerate(shops("2024"))]
        write_csv(tmp_path / "waves/2024.csv", rows)
        assert len(pass_gates(spec)) == warnings


def test_a_first_wave_has_no_drift(tmp_path):
    assert pass_gates(with_check(tmp_path, 'kind = "drift", column = "sales", max_pct = 0'), "2023") == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('kind = "rang", column = "x"', 'Did you mean "range"?'),
        ('kind = "range", column = "staff"', "needs min, max or both"),
        ('kind = "range", column = "staff", min = 2, max = 1', "min is above max"),
        ('kind = "codes", column = "size", max = 1', "max means nothing"),
        ('kind = "drift", statistic = "mean", max_pct = 1', "needs column"),
        ('kind = "range", column = "staf", min = 0', 'Did you mean "staff"?'),
        ('kind = "range", column = "size", min = 0', "must hold numbers"),
    ],
)
@pytest.mark.usefixtures("sql_gates")
def test_a_faulty_check_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError) as refused:
        pass_gates(with_check(tmp_path, keys))
    assert words in str(refused.value)


def test_a_rule_on_a_further_file_goes_through_the_gate(spec):
    (spec.parent / "controls.csv").write_text("variable,level,total\nsize,small,many\nsize,large,290\n")
    assert failed_checks(spec)[0] == ["numeric: total"]
    assert list(spec.parent.glob("report/expectations/suites/wave/*-controls-csv.json"))


def test_data_docs_keep_a_column_s_name_as_text(tmp_path):
    db, name = Database(), "<script>alert('$x')</script>"
    rule = replace(rule_on(db, Present(), "1, null"), name=name, column=name, table=name, problem=name)
    assert Checkpoints("wave", tmp_path).unexpected_counts(db, [rule]) == [1]
    write_data_docs(tmp_path)
    pages = [page.read_text() for page in tmp_path.glob("data_docs/**/*.html")]
    assert len(pages) == 3 and not any("<script>alert" in page for page in pages)
    assert sum("‹script›alert" in page for page in pages) == 2


def with_suite(spec, *expectations):
    """Saved by Great Expectations itself, in a project of the team's own."""
    context = gx.get_context(mode="file", project_root_dir=spec.parent)
    context.suites.add(gx.ExpectationSuite("ours", list(expectations)))
    spec.write_text(spec.read_text().replace('id = "id"', 'id = "id"\nsuites = "gx/expectations/ours.json"'))


def test_a_team_s_saved_suite_joins_the_wave_gate(spec):
    with_suite(
        spec,
        gxe.ExpectColumnValuesToBeBetween(column="staff", min_value=1, max_value=9),
        gxe.ExpectColumnValuesToMatchRegex(column="town", regex=r"^t\d$", mostly=0.9),
        gxe.ExpectColumnMeanToBeBetween(column="sales", max_value=120, severity="warning"),
        gxe.ExpectColumnPairValuesAToBeGreaterThanB(column_A="sales", column_B="staff"),
        gxe.ExpectTableRowCountToEqual(value=60),
    )
    edit(spec.parent / "waves/2024.csv", 1, town="elsewhere")
    assert pass_gates(spec) == []
    edit(spec.parent / "waves/2024.csv", 0, sales=765432)
    (warning,) = pass_gates(spec)
    assert "expect_column_mean_to_be_between (sales)" in warning and 'it has "128' in warning
    edit(spec.parent / "waves/2024.csv", 4, staff=4711)
    names, message = failed_checks(spec)
    assert "ours: expect_column_values_to_be_between (staff)" in names and 'id "s4"' in message
    assert not any(
        "4711" in json.dumps(json.loads(path.read_text())["results"][0]["result"])
        for path in spec.parent.glob("report/expectations/results/**/*.json")
    )


@pytest.mark.parametrize(
    ("expectation", "words"),
    [
        (gxe.ExpectColumnValuesToNotBeNull(column="staf"), 'Did you mean "staff"'),
        (gxe.ExpectColumnValuesToBeBetween(column="town", min_value=1), "cannot be run on the wave"),
        (None, "is not a saved Great Expectations suite"),
    ],
)
@pytest.mark.usefixtures("sql_gates")
def test_a_suite_that_cannot_be_run_is_refused(spec, expectation, words):
    with_suite(spec, *filter(None, [expectation]))
    if not expectation:
        (spec.parent / "gx/expectations/ours.json").write_text('{"expectations": [{"type": "expect_luck"}]}')
    with pytest.raises(InputError, match=words):
        pass_gates(spec)
