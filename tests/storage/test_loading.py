import json
import pickle
import shutil

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import marketlab as ml
import saved_objects
from marketlab.storage import files, migrations, schema
from marketlab.storage.graph import pack, state_of
from saved_objects import FIXTURES

FIRST = FIXTURES / "format_1"


def rewritten(name, folder, edit):
    """A copy of a fixture with an edited manifest and a valid checksum."""
    packed, _ = files.read(FIRST / f"{name}.nc")
    edit(migrations.upgrade(packed, 1).manifest)
    files.write(packed, xr.Dataset(), folder / "edited.nc")
    return folder / "edited.nc"


def set_field(kind, field, value):
    def edit(manifest):
        for record in manifest["records"]:
            if record["type"] == kind:
                record["fields"][field] = value

    return edit


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda path: path.stem)
def test_files_of_every_format_open_whole(path):
    loaded = ml.load(path)
    found = saved_objects.numbers(loaded)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert expected
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    assert repr(loaded)


def test_the_schema_is_that_of_the_current_fixtures():
    """If this fails, the format has changed: follow storage/migrations.py."""
    stored = {}
    for path in (FIXTURES / f"format_{migrations.current_version()}").glob("*.nc"):
        for record in files.read(path)[0].manifest["records"]:
            stored.setdefault(record["type"], []).append(set(record["fields"]))
    assert set(stored) == set(schema.BY_NAME)
    for name, kind in schema.BY_NAME.items():
        assert not any(map(kind.mismatch, stored[name])), name


@pytest.mark.parametrize(
    "make",
    [saved_objects.industry]
    + [pytest.param(make, marks=pytest.mark.slow) for make in saved_objects.MAKERS[1:]],
)
def test_the_classes_have_the_fields_of_the_schema(make):
    """If this fails, a saved class has drifted: follow storage/migrations.py."""
    for subject in saved_objects.build(make).values():
        assert set(pack(subject).manifest["records"][-1]["fields"]) == set(state_of(subject))


def test_migrations_run_in_order_from_the_version_of_the_file(monkeypatch):
    def halve(packed):
        packed.manifest["records"][-1]["fields"]["parts_share"] /= 2

    def lower(packed):
        packed.manifest["records"][-1]["fields"]["parts_share"] -= 0.1

    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, halve, lower])
    assert ml.load(FIRST / "schedule.nc").parts_share == 0.71 / 2 - 0.1


def test_a_truncated_or_corrupted_file_is_refused(tmp_path):
    whole, path = (FIRST / "market.nc").read_bytes(), tmp_path / "bad.nc"
    at = whole.index(files.read(FIRST / "market.nc")[0].content.tobytes()) + 50
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (b"", whole[:5], whole[:600], whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(ml.DataError, match="damaged or incomplete"):
            ml.load(path)


def test_a_foreign_or_absent_file_is_refused(tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other", engine="h5netcdf")
    xr.load_dataset(FIRST / "market.nc").to_netcdf(tmp_path / "root", engine="h5netcdf")
    (tmp_path / "table").write_text("a,b\n1,2\n")
    (tmp_path / "pickle").write_bytes(pickle.dumps([1]))
    for name in ("other", "root", "table", "pickle"):
        with pytest.raises(ml.DataError, match="not written by marketlab"):
            ml.load(tmp_path / name)
    with pytest.raises(ml.DataError, match="Cannot open"):
        ml.load(tmp_path / "absent")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    path = shutil.copy(FIRST / "schedule.nc", tmp_path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["marketlab_format"] = 999
    with pytest.raises(ml.DataError, match=r"format 999.*upgrade"):
        ml.load(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda manifest: manifest["records"][0].update(type="pathlib.Path"), "not a type"),
        (lambda manifest: manifest["arrays"][0].update(dtype="|O"), "not a type of array"),
        (set_field("market", "save", 1), "wrong fields: save"),
        (set_field("conduct test", "_instruments", "I(z1)"), "instruments are not numbers"),
    ],
)
def test_only_listed_types_and_fields_are_built(edit, message, tmp_path):
    with pytest.raises(ml.DataError, match=message):
        ml.load(rewritten("test", tmp_path, edit))


@pytest.mark.filterwarnings("ignore::marketlab.MarketLabWarning")
def test_a_formula_from_a_file_is_never_run(tmp_path):
    trace = tmp_path / "trace.npy"
    formula = f"I(np.save({str(trace)!r}, weight) or weight)"
    test = ml.load(rewritten("test", tmp_path, set_field("linear cost", "formula", formula)))
    test.save(tmp_path / "again.nc")
    supply = ml.load(tmp_path / "again.nc").supplies["Mixed"]
    assert supply.cost.formula == formula
    repr(test), repr(supply), repr(ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.1)))
    with pytest.raises(ml.SpecificationError, match="came from a saved file"):
        ml.Supply.fit(supply.demand, supply.conduct, supply.cost)
    with pytest.raises(ml.MarketLabError, match="came from a saved file"):
        ml.power_analysis(test, "Mixed", draws=2)
    assert not trace.exists()
    # Typed by the user, the same formula does run.
    ml.Supply.fit(supply.demand, supply.conduct, ml.LinearCost(formula))
    assert trace.exists()


def test_a_formula_of_columns_and_logs_can_be_fitted_again():
    supply = ml.load(FIRST / "supply.nc")
    again = ml.Supply.fit(supply.demand, supply.conduct, supply.cost, "pull")
    assert again.scale_elasticity == pytest.approx(supply.scale_elasticity)


def test_every_public_class_with_a_save_method_is_in_the_schema():
    public = [getattr(each, name) for each in (ml, ml.entry, ml.inference) for name in each.__all__]
    saveable = {each for each in public if isinstance(each, type) and hasattr(each, "save")}
    # These two always hold the user's own code.
    assert saveable - set(schema.BY_CLASS) == {ml.Demand, ml.entry.GameEstimate}
