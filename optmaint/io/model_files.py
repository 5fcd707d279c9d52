"""LP and MPS files: a problem's Pyomo model written out, and other programs' models read in."""

import math
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from optmaint.core.documents import read_text
from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, listing, shorten
from optmaint.core.fields import LARGEST
from optmaint.core.problem import Problem
from optmaint.core.pyomo_types import Model
from optmaint.io.files import write_file
from optmaint.io.model_checks import check_lp_names, check_mps

if TYPE_CHECKING:
    from highspy import Highs

MODEL_SUFFIXES = (".lp", ".mps")

_SMALLEST = 1e-12
"""HiGHS cannot be made to keep a coefficient of this size."""
_INFINITE = 1e20
_USUAL_RANGE = 1e-9, 1e15
"""By default HiGHS drops a coefficient as small as the first, and refuses one as large as the second."""
_SMALL_NUMBER = re.compile(r"(?<![\w.])(?:(?:\d+\.?\d*|\.\d+)[eE]-\d+|0*\.0{11}\d*(?![\deE]))")
_ODD_SPACE = re.compile(r"[^\S\n\t ]")
_SENSE = re.compile(r"^[ \t]*OBJSENSE\s+(?:\*.*\n\s*)*+(\S+)", re.IGNORECASE | re.MULTILINE)
_SENSES = ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE")
_PULP_MAXIMUM = re.compile(r"\s*\*SENSE:Maximize")
"""PuLP states the sense in a comment only."""


def export_model(problem: Problem, path: Path) -> list[str]:
    """Write the problem's Pyomo model. Returns the names of its callback constraints, which no such file can hold.

    It warns of any other way in which the file differs from the problem.
    """
    if path.suffix.lower() not in MODEL_SUFFIXES:
        raise InputError("must end in .lp or .mps", source=str(path))
    form = problem.to_pyomo()
    model, callbacks = form
    _require_sound_tables(model)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"model{path.suffix.lower()}")
        try:
            model.write(str(draft), io_options={"symbolic_solver_labels": True})
        except (ValueError, RuntimeError):
            try:  # names that are not plain ASCII, or that differ only in their punctuation
                model.write(str(draft))
            except (ValueError, RuntimeError) as error:
                raise InputError(f"this model has no LP or MPS form: {error}") from None
        write_file(path, draft.read_bytes())
    _warn_of_extreme_rows(model, path)
    if not form.scope.exact:
        warn(f"{path} is not the problem itself. {form.scope}")
    if form.objectives:
        terms = listing(callback.name for callback in form.objectives)
        warn(f"{path}: its objective lacks these callbacks: {terms}")
    return [callback.name for callback in callbacks]


def _require_sound_tables(model: Model) -> None:
    """Refuse what `solve` would: in the file, nothing shows that a table leaves out points of its variables."""
    from optmaint.solvers.algebraic.tabulation import require_sound_tables
    from optmaint.solvers.algebraic.view import ModelView

    view = ModelView(model, [])
    require_sound_tables(model, lambda: view.program, view.column)


def _warn_of_extreme_rows(model: Model, path: Path) -> None:
    """The file has every coefficient, but a program that reads it may go on without some."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    least, most = _USUAL_RANGE
    extreme = []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        sizes = map(abs, generate_standard_repn(row.body).linear_coefs)
        if any(size and not least < size < most for size in sizes):
            extreme.append(row.name)
    if extreme:
        rows = listing(extreme, 5)
        reason = f"other solvers may drop or refuse coefficients outside {least:g} to {most:g}, as in {rows}"
        warn(f"{path}: {reason}")


def read_model(path: Path) -> Model:
    """A linear LP or MPS file as a Pyomo model, with variables ``x[name]`` and constraints ``row[name]``."""
    import highspy
    import pyomo.environ as pyo

    try:
        text, suffix = read_text(path), path.suffix.lower()
        highs, dropped = _parse(text, suffix)
        rows = _rows(highs)
        if dropped:
            _restore_small_coefficients(rows, text, suffix)
    except InputError as error:
        raise InputError(error.reason, error.place, str(path)) from None
    lp = highs.getLp()
    in_rows = {column for row in rows for column in row}
    costs_by_name = enumerate(zip(lp.col_names_, lp.col_cost_, strict=True))
    unused = {name for column, (name, cost) in costs_by_name if not cost and column not in in_rows}
    if suffix == ".mps":
        check_mps(text, set(lp.col_names_), unused, str(path))
    else:
        check_lp_names(list(lp.col_names_), unused, str(path))
    kinds = list(lp.integrality_) or [highspy.HighsVarType.kContinuous] * lp.num_col_
    if highs.getHessianNumNz() or set(kinds) - {highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger}:
        raise InputError("only linear models with continuous and integer variables are read", source=str(path))
    if not all(abs(number) < _INFINITE for number in (lp.offset_, *lp.col_cost_)):
        raise InputError(f"each number in the objective must be below {_INFINITE:g} in size", source=str(path))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(_names(lp.col_names_, lp.num_col_))
    variables = list(model.x.values())
    for variable, kind, low, high in zip(variables, kinds, lp.col_lower_, lp.col_upper_, strict=True):
        variable.domain = pyo.Integers if kind == highspy.HighsVarType.kInteger else pyo.Reals
        variable.bounds = tuple(float(side) if abs(side) < _INFINITE else None for side in (low, high))
    costs = sum(float(cost) * variable for cost, variable in zip(lp.col_cost_, variables, strict=True) if cost)
    sense = pyo.maximize if lp.sense_ == highspy.ObjSense.kMaximize else pyo.minimize
    model.objective = pyo.Objective(expr=costs + lp.offset_, sense=sense)
    names = _names(lp.row_names_, lp.num_row_)
    model.row = pyo.Constraint(names)
    for name, row, *limits in zip(names, rows, lp.row_lower_, lp.row_upper_, strict=True):
        least, most = map(_finite, limits)
        if least is not None or most is not None:
            body = sum(value * variables[column] for column, value in row.items()) if row else 0 * variables[0]
            model.row[name] = body == least if least == most else (least, body, most)
    return model


def _rows(highs: "Highs") -> list[dict[int, float]]:
    """Each row's coefficients, by column."""
    highs.ensureRowwise()  # type: ignore[attr-defined]
    lp = highs.getLp()
    starts, columns, values = list(lp.a_matrix_.start_), list(lp.a_matrix_.index_), list(lp.a_matrix_.value_)
    return [{columns[k]: values[k] for k in range(starts[row], starts[row + 1])} for row in range(lp.num_row_)]


def _restore_small_coefficients(rows: list[dict[int, float]], text: str, suffix: str) -> None:
    """Put back what HiGHS dropped. The file is read again with a code, which HiGHS keeps, for each small number."""
    codes: dict[float, float] = {}

    def encode(number: re.Match[str]) -> str:
        if not 0 < (value := float(number[0])) <= _SMALLEST:
            return number[0]
        # No code is a sum or a difference of others, so terms that the file adds up are not mistaken for one.
        return repr(codes.setdefault(value, 1 + 0.1 / (len(codes) + math.pi)))

    highs, dropped = _parse(_SMALL_NUMBER.sub(encode, text), suffix)
    values = {code: value for value, code in codes.items()}
    advice = f"of {_SMALLEST:g} or less that cannot be read; write it as one number, or in other units"
    if dropped:
        raise InputError(f"has a coefficient {advice}")
    for name, row, coded in zip(_names(highs.getLp().row_names_, len(rows)), rows, _rows(highs), strict=True):
        for column in sorted(coded.keys() - row.keys()):
            if abs(coded[column]) not in values:
                raise InputError(f"has a coefficient {advice}", (name,))
            row[column] = math.copysign(values[abs(coded[column])], coded[column])


def _parse(text: str, suffix: str) -> tuple["Highs", bool]:
    """HiGHS with the model in it, and whether it dropped small coefficients.

    HiGHS goes on past what it cannot place, and says so only in its log.
    """
    import highspy

    highs = highspy.Highs()
    log: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", _SMALLEST)
    highs.setOptionValue("large_matrix_value", LARGEST)
    highs.setOptionValue("infinite_bound", LARGEST)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    text = _ODD_SPACE.sub(" ", text).replace("\N{MINUS SIGN}", "-")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{suffix}")
        copy.write_text(_with_plain_sense(text) if suffix == ".mps" else text, encoding="utf-8")
        try:
            status = highs.readModel(str(copy))
        except UnicodeDecodeError:  # the log has cut a name in the middle of a character
            status = highspy.HighsStatus.kError
    dropped = False
    invalid = f"is not a valid {suffix[1:].upper()} file"
    for entry in (entry.replace(str(copy), "the file") for entry in log if entry.startswith(("ERROR:", "WARNING:"))):
        if "at/below tolerance" in entry:
            dropped = True
        elif entry.startswith("ERROR:") or "ignored" in entry:
            words = [entry.partition(":")[2].strip().partition("\n")[0], *re.findall(r"= help: (.*)", entry)]
            reason = "; ".join(words).replace(": ignored", "").replace("is ignored", "is not allowed")
            lines = re.findall(r"--> the file:(\d+)", entry)
            raise InputError(f"{invalid}: {shorten(reason, 300)}", (f"line {lines[0]}",) if lines else ())
    if status == highspy.HighsStatus.kError or not highs.getNumCol():
        raise InputError(invalid)
    for name in highs.getLp().col_names_ if suffix == ".lp" else ():
        if name.startswith("(") and ")" not in name:
            raise InputError(f"{invalid}: {shorten(name)!r} is read as one name; multiply the brackets out")
    return highs, dropped


def _with_plain_sense(text: str) -> str:
    """An MPS file with its sense in the one spelling that HiGHS never mistakes for a minimum."""
    if stated := _SENSE.search(text):
        if (word := stated[1].upper()) not in _SENSES:
            line = text.count("\n", 0, stated.start(1)) + 1
            raise InputError(f"OBJSENSE must be MAX or MIN (got {shorten(stated[1])!r})", (f"line {line}",))
        return f"{text[: stated.start()]}OBJSENSE\n    {word[:3]}{text[stated.end() :]}"
    if _PULP_MAXIMUM.match(text):
        return re.sub(r"(?im)^ROWS\b", "OBJSENSE\n    MAX\nROWS", text, count=1)
    return text


def _names(given: list[str], count: int) -> list[str]:
    return list(given) if len(set(given)) == count else [str(number) for number in range(1, count + 1)]


def _finite(limit: float) -> float | None:
    """A row's limit. Programs write exactly 1e20, or 1e30 and more, for none."""
    return float(limit) if math.isfinite(limit) and abs(limit) != _INFINITE else None
