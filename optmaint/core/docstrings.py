"""The docstrings under a class's attributes, which are the help on its fields.

Pydantic's ``use_attribute_docstrings`` finds the same, but searches every loaded module for the class's file, and
splits the source into tokens in Python. That would take a sixth of a short command's time.
"""

import ast
import inspect
import itertools
import linecache
import re


def attribute_docstrings(cls: type) -> dict[str, str]:
    """By attribute, for a class whose ``class`` statement is being run. Without its source there are none."""
    opening = re.compile(rf"(\s*)class\s+{re.escape(cls.__name__)}\b")
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals.get("__name__") == cls.__module__:
            lines = linecache.getlines(frame.f_code.co_filename, frame.f_globals)[frame.f_lineno - 1 :]
            if lines and (match := opening.match(lines[0])):
                return _under_attributes(_class_body(lines, match[1]))
        frame = frame.f_back
    return {}


def _class_body(lines: list[str], indent: str) -> list[ast.stmt]:
    """The statements of the class that these lines begin with."""
    # The class ends before some line that is not indented further: the first, unless that is in a string or a bracket.
    outside = re.compile(rf"\s{{0,{len(indent)}}}[^\s#]")
    ends = (end for end, line in enumerate(lines) if end and outside.match(line))
    for end in itertools.chain(ends, [len(lines)]):
        try:
            statement = ast.parse(("if True:\n" if indent else "") + "".join(lines[:end])).body[0]
        except SyntaxError:
            continue
        return next(node for node in ast.walk(statement) if isinstance(node, ast.ClassDef)).body
    return []


def _under_attributes(body: list[ast.stmt]) -> dict[str, str]:
    found = {}
    for pair in itertools.pairwise(body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found
