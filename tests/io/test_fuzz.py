"""Every reader, on damaged files: each ends in a problem, or in an `InputError` that names the file.

Each input has a seed of its own. ``OPTMAINT_SEEDS=3000`` tries so many for each reader, and ``OPTMAINT_SEEDS=41:42``
the one that failed.
"""

import functools
import os
import random
import warnings

import pytest

import optmaint as om
from tests.evaluators.systems.test_open_psa import A, B, C, T, beta_group, document, tag
from tests.io.mutation import mutate_lines, mutate_workbook, mutate_xml
from tests.io.test_or_library import BUDGETS_FIRST, COUNTED, ITEMS_FIRST, NAMED
from tests.io.test_psplib_files import MULTI_MODE, PATTERSON
from tests.io.test_schedules import MSPDI, XER, tags

SEEDS = range(*map(int, os.environ.get("OPTMAINT_SEEDS", "150").split(":")))
WORKBOOKS = ("three-dams", "plant-upgrades", "fleet-25", "refrigeration", "column-shutdown", "cooling-skid")

RATE, OUT = '<parameter name="rate"/>', '<house-event name="out"/>'
LAWS = [
    tag("exponential", RATE, T),
    tag("GLM", 0.5, RATE, 0.09, T),
    tag("Weibull", 20, 2, 4, tag("mul", 2, T)),
    tag("add", 0.01, tag("mul", 0.5, tag("periodic-test", RATE, 4, 3, T))),
    tag("ite", tag("lt", 1, 2), tag("pow", 0.5, 2), tag("lognormal-deviate", -5, 1)),
]
FORMULAS = [tag("xor", A, B), tag("cardinality", A, B, C, min=1, max=2), '<event name="rate" type="parameter"/>']
_INNER = tag(
    "define-gate", tag("atleast", A, B, '<event name="x"/><event name="y" type="basic-event"/>', min=2), name="g"
)
_DOWN = tag(
    "define-phase", tag("set-house-event", '<constant value="true"/>', name="out"), name="down", time_fraction=0.1
)
_DEFINITIONS = [
    tag("define-fault-tree", tag("define-component", _INNER, name="part", role="private"), name="other"),
    tag("define-parameter", 0.01, name="rate", unit="hours-1"),
    tag("define-house-event", '<constant value="false"/>', name="out"),
    tag("define-alignment", tag("define-phase", name="up", time_fraction=0.9), _DOWN, name="year"),
    beta_group(LAWS[0]),
]
_TOP = tag("or", '<gate name="other.part.g"/>', tag("and", OUT, tag("not", C)))
FAULT_TREES = [document(_TOP, law, "".join(_DEFINITIONS)) for law in LAWS]

MSPDI_EXTRAS = [
    tags(PredecessorLink=tags(PredecessorUID=6, LinkLag=50, LagFormat=19)),
    tags(PredecessorLink=tags(PredecessorUID=3, Type=2, LinkLag=-9000, LagFormat=8)),
    tags(WorkingTimes=tags(WorkingTime=tags(FromTime="22:00:00", ToTime="06:00:00"))),
    *(tags(**{name: 2}) for name in ("CalendarUID", "BaseCalendarUID")),
    *(tags(**{name: 1}) for name in ("IsNull", "Manual")),
    tags(Active=0),
    tags(DurationFormat=8),
    tags(ActualStart="2027-02-01T08:00:00"),
]

READERS = {  # the file's name, its sound contents, and their mutator
    "mspdi": ("a.xml", [MSPDI], functools.partial(mutate_xml, extras=MSPDI_EXTRAS)),
    "xer": ("a.xer", [XER], mutate_lines),
    "open-psa": ("a.xml", FAULT_TREES, functools.partial(mutate_xml, extras=LAWS + FORMULAS)),
    "psplib": ("a.mm", [MULTI_MODE], mutate_lines),
    "patterson": ("a.rcp", [PATTERSON], mutate_lines),
    "or-library": ("a.txt", [ITEMS_FIRST, BUDGETS_FIRST, COUNTED, NAMED], mutate_lines),
    "workbook": ("a.xlsx", WORKBOOKS, mutate_workbook),
}


def sound_files(reader, folder):
    name, originals, _ = READERS[reader]
    for original in originals:
        if reader == "workbook":
            om.load(f"example:{original}").save(folder / name)
        yield (folder / name).read_bytes() if reader == "workbook" else original.encode()


def read(reader, path):
    if reader == "open-psa":
        path.with_suffix(".toml").write_text(f'kind = "system"\nfault_tree = "{path.name}"\nhorizon = 10')
        return om.load(path.with_suffix(".toml"))
    return om.load(f"{path}#1" if reader == "or-library" else path)


@pytest.mark.parametrize("reader", READERS)
def test_a_damaged_file_is_read_or_refused(reader, tmp_path):
    name, _, mutate = READERS[reader]
    originals, path = list(sound_files(reader, tmp_path)), tmp_path / name
    refusals = []
    for seed in SEEDS:
        rng = random.Random(seed)
        path.write_bytes(mutate(rng.choice(originals), rng))
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", om.InputWarning)
                assert isinstance(read(reader, path), om.Problem)
        except om.InputError as error:
            refusals.append((seed, error))
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    for seed, error in refusals:
        assert all(str(tmp_path) in (fault.source or "") for fault in error.faults), seed
    if len(SEEDS) >= 100:  # the damage is neither all harmless nor all fatal
        assert 0.03 < len(refusals) / len(SEEDS) < 0.97
