"""A command loads only the libraries that its problem needs."""

import subprocess
import sys

UNNEEDED = {
    *("pyomo", "pymoo", "highspy", "numba", "networkx", "matplotlib", "jinja2", "openpyxl", "pandas", "sqlite3"),
    *("scipy.stats", "scipy.integrate", "scipy.signal", "optmaint.studies", "optmaint.report.html"),
}
# Each group may also load what those before it may.
GROUPS = {
    (): [
        *("generator-modification", "incoming-lot", "water-pipes", "refrigeration", "restricted-orders"),
        *("hua-na-october", "gas-generator", "cooling-skid"),
    ],
    ("scipy.linalg", "scipy.fft"): ["shocks-discounted"],
    ("scipy.sparse", "scipy.optimize", "scipy.interpolate"): ["accelerated-test", "conveyor-parts", "five-bases"],
    ("highspy",): ["three-plants-uniform", "pump-shop"],
}
SCRIPT = """
import contextlib, io, sys
from optmaint.cli import main
for name in sys.argv[1:]:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            main(["solve", f"example:{name}", "--gap", "0.01"])
    except SystemExit as end:
        print(name, end.code, *sys.modules)
"""


def test_kinds_that_need_no_model_load_no_heavy_library():
    names = [name for group in GROUPS.values() for name in group]
    done = subprocess.run([sys.executable, "-c", SCRIPT, *names], capture_output=True, text=True, check=True)
    ends = {name: (code, set(modules)) for name, code, *modules in map(str.split, done.stdout.splitlines())}
    forbidden = UNNEEDED.union(*GROUPS)
    for allowed, group in GROUPS.items():
        forbidden -= set(allowed)
        for name in group:
            code, modules = ends[name]
            assert (name, code, modules & forbidden) == (name, "0", set())


def test_only_the_own_command_of_a_process_spares_its_modules_from_the_collector():
    script = """
import contextlib, gc, sys
from optmaint.cli import main
sys.argv[1:] = ["--version"]
for arguments in (["--version"], None):
    with contextlib.suppress(SystemExit):
        main(arguments)
    print(gc.isenabled(), gc.get_freeze_count() > 10_000)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[1::2] == ["True False", "True True"]
