"""Problem files, the tables that they name, and LP and MPS files."""

import json

import pytest

import optmaint as om
from optmaint.core import documents
from optmaint.io.examples import example_path
from optmaint.io.model_files import export_model, read_model

GAS = om.load("example:gas-generator")
TOML = example_path("gas-generator").read_text()
JSON = json.dumps({"kind": "spares", "format": 1, **GAS.model_dump()}, indent=1)
YEARS = "year;fleet;failure rate;repair days;channel cost;spare cost\n\n"
YEARS += "1975;10;0,0015;65;132;822\n1976;28;0,0015;62,5;132;945\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("gas.toml", TOML), ("gas.JSON", JSON)], ids=["toml", "json"])
def test_files_from_windows_editors_load(name, text, encoding, tmp_path):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert om.load(tmp_path / name).model_dump() == GAS.model_dump()


@pytest.mark.parametrize("reference", ["'data\\years.csv'", '{ file = "data/years.csv", decimal = "," }'])
def test_a_table_is_found_beside_the_problem_and_blamed_by_its_own_row(reference, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/years.csv").write_text(YEARS)
    (tmp_path / "gas.toml").write_text(f'kind = "spares"\nfill_rate = 0.9\nyears = {reference}')
    assert om.load(tmp_path / "gas.toml").years[1].repair_days == 62.5
    (tmp_path / "data/years.csv").write_text(YEARS.replace(";28;", ";-28;"))
    with pytest.raises(om.InputError, match=r"years.csv: row 4, fleet: must be greater than or equal to 1 \(got -28\)"):
        om.load(tmp_path / "gas.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TOML.replace("fill_rate", "fil_rate"), "gas.toml: unknown key 'fil_rate'; did you mean 'fill_rate'"),
        (TOML.replace("fleet = 50", "flet = 50"), "gas.toml: years, row 3: unknown key 'flet'; did you mean 'fleet'"),
        (TOML.replace("fleet = 50, ", ""), "years, row 3, fleet: is required"),
        (TOML.replace("fleet = 50", "fleet = true"), "years, row 3, fleet: must be a number"),
        (TOML.replace("0.9", "nan"), "fill_rate: must be"),
        (TOML.replace('"spares"', '"spare"'), "did you mean 'spares'"),
        (TOML.replace('"spares"', "[1]"), "unknown kind"),
        ("format = 2\n" + TOML, "format: 2 is newer than this optmaint reads"),
        ("fill_rate = 0.9", "kind: is required"),
        ('kind = "spares"\nfill_rate = 0.9\nyears = []', "years: must not be empty"),
        ('kind = "spares"\nfill_rate = 0.9\nyears = "lost.csv"', "lost.csv: cannot be read"),
        ('kind = "spares"\nfill_rate = ', "not valid TOML"),
        ('{"kind": "spares", "kind": "production"}', "appears twice"),
        ("a = " + "[" * 60 + "]" * 60, "nested deeper"),
        ('{"a":' * 100_000, "nested deeper"),
        ("a." * 100_000 + "a = 1", "nested deeper"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_file_is_refused_with_its_place(text, words, tmp_path):
    (tmp_path / "gas.toml").write_text(text)
    with pytest.raises(om.InputError, match=words):
        om.load(tmp_path / "gas.toml")


def test_a_cell_may_name_a_table_of_its_own(tmp_path):
    (tmp_path / "river.toml").write_text('kind = "cascade"\nperiods = 2\nreservoirs = "dams.csv"')
    (tmp_path / "dams.csv").write_text(
        "name,initial storage,max storage,max release,benefit,inflow\nUpper,5,10,4,1,upper.csv\nLower,5,10,4,1,1 2"
    )
    (tmp_path / "upper.csv").write_text("Inflow\n3\n4")
    assert [dam.inflow for dam in om.load(tmp_path / "river.toml").reservoirs] == [[3, 4], [1, 2]]
    (tmp_path / "upper.csv").write_text("Inflow\n3\n4e40")
    with pytest.raises(om.InputError, match=r"upper\.csv: row 3"):
        om.load(tmp_path / "river.toml")


def test_a_file_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(documents, "MOST_BYTES", 100)
    with pytest.raises(om.InputError, match="larger than the limit"):
        om.load("example:gas-generator")


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_exported_model_reads_back_with_the_same_optimum(suffix, tmp_path):
    problem = om.load("example:three-plants-fixed")
    names = ["Łódź 1", "a-b", "a_b"]
    awkward = problem.replace(
        plants=[plant.replace(name=name) for plant, name in zip(problem.plants, names, strict=True)]
    )
    for each in (GAS, awkward):
        left_out = export_model(each, tmp_path / f"model{suffix}")
        model, callbacks = each.to_pyomo()
        assert left_out == [callback.name for callback in callbacks]
        assert om.solve(read_model(tmp_path / f"model{suffix}")).objective == pytest.approx(om.solve(model).objective)


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "model.mps").write_text("hello")
    with pytest.raises(om.InputError, match="not a valid MPS file"):
        read_model(tmp_path / "model.mps")


def test_a_separate_accent_matches_the_accented_letter_and_alone_stays_as_written(tmp_path):
    joined, apart = "d\N{LATIN SMALL LETTER E WITH ACUTE}pose", "de\N{COMBINING ACUTE ACCENT}pose"
    path = tmp_path / "job.json"
    for name, reference, kept in [(joined, apart, joined), (apart, joined, joined), (apart, apart, apart)]:
        rows = [{"id": name, "duration": 2}, {"id": "pose", "duration": 3, "predecessors": f"{reference}FS+1"}]
        path.write_text(json.dumps({"kind": "project", "activities": rows}))
        problem = om.load(path)
        plan = {"activities": [{"id": kept, "mode": 1}, {"id": "pose", "mode": 1}]}
        assert problem.evaluate(plan).details["length"] == 6
    plan["activities"][0]["id"] = joined
    with pytest.raises(om.InputError, match="its accents are encoded differently"):
        problem.evaluate(plan)


@pytest.mark.parametrize("name", ["spares", "gas"])
def test_a_kind_or_a_part_of_a_name_points_to_its_examples(name):
    with pytest.raises(om.InputError, match=r"choose from gas-generator$"):
        om.load(f"example:{name}")
