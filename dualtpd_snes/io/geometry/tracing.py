"""Copies of scripts, with added statements by which Gmsh reports what it does.

A report is a line of Gmsh's output: `MARK`, its kind and its text. After the report `waits`, Gmsh
reads one number from a pipe. The added statements keep each line's number. They take paths from the
environment and name variables through Gmsh, so no text of the user's is put into a string.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from .script import READING, READING_CALLS, WORD, Statement, arguments, statements, variable

MARK = "<dualtpd>"
FOLDER_VARIABLE = "DUALTPD_GMSH_FOLDER"
# In that folder.
ANSWERS, FINISH, NOTHING, MESH = "answers", "finish.geo", "nothing.geo", "mesh.msh"
# Reported for a variable that holds no number.
NO_NUMBER = 1.5e308

# With these, the mesh may follow from more than files and parameters.
_UNFORESEEABLE = {
    *("SystemCall", "System", "NonBlockingSystemCall", "OnelabRun", "ExternalProcess"),
    *("GetEnv", "Today"),
}
_WRITING = {"Save", "Print", "CreateDir", "Printf"}
_IMPROVING = {"RefineMesh", "OptimizeMesh", "AdaptMesh"}
_TESTS = ("Exists", "GetForced")
# For each, the position of the default among its arguments.
_ONELAB_NUMBERS = {"DefineNumber": 0, "GetNumber": 1}
_LINE_END = re.compile(r"[ \t\r]*(\n|//|\Z)")
_TALKATIVE = " General.Terminal = 1; General.Verbosity = 4; "


def _own(name: str) -> str:
    return f'StrCat(GetEnv("{FOLDER_VARIABLE}"), "/", {name})'


def _report(kind: str, text: str = '""') -> str:
    return f' Printf(StrCat("{MARK} {kind} ", {text})) >> "/dev/stdout"; '


def _report_value(kind: str, name: str, value: str | None = None) -> str:
    value = value or f"GetForced({name}, {NO_NUMBER})"
    return _report(kind, f'NameToString[{name}], Sprintf(" %.17g", {value})')


def _file(name: str) -> str:
    return _own(f'"{name}"')


_WAIT = _report("waits") + f"dualtpd_answer() = ListFromFile({_file(ANSWERS)}); "
_OPENED = _report("opened") + _WAIT

# Merging any script brings the model and its bounding box up to date. Meshing again keeps the
# script's own triangles, but would undo what it has done to its tetrahedra.
FINISH_TEXT = f"""{_TALKATIVE}{_report("finishes")}
Merge {_file(NOTHING)};
If (Mesh.NbTetrahedra && Mesh.NbTetrahedra == GetForced(dualtpd_improved, 0))
  SetOrder Mesh.ElementOrder;
Else
  Mesh 3;
EndIf
Mesh.Format = 1; Mesh.MshFileVersion = 4.1; Mesh.Binary = 1;
Save {_file(MESH)};
Exit;
"""


class Tracer:
    """`reads[i]` holds the names that the statements with the number i in their reports read."""

    def __init__(self, given: Mapping[str, float]) -> None:
        self.reads: list[frozenset[str]] = []
        self._numbers: dict[frozenset[str], int] = {}
        self._given = given
        self._settings = "".join(
            f' StringToName["{prefix}{name}"] = {value!r}; '
            for name, value in given.items()
            for prefix in ("", "dualtpd_given_")
        )

    def copy(self, text: str, is_main: bool) -> str:
        found = list(statements(text))
        assigned = {each.tokens[0] for each in found if _target(each.tokens)}
        before = [""] * len(found)
        conditions: list[int] = []
        for index, statement in enumerate(found):
            head = statement.tokens[0]
            if head == "If":
                conditions.append(index)
            # What precedes an ElseIf belongs to the branch above it.
            place = conditions[-1] if head == "ElseIf" and conditions else index
            before[place] += "".join(self._before(statement.tokens, assigned))
            if head == "EndIf":
                del conditions[-1:]
        parts, position = [_OPENED, self._settings * is_main], 0
        for reports, statement in zip(before, found, strict=True):
            parts += text[position : statement.starts[0]], reports, self._traced(statement, text)
            position = statement.end
        return "".join([*parts, text[position:], "\n"])

    def _number(self, names: set[str]) -> int:
        if (key := frozenset(names)) not in self._numbers:
            self._numbers[key] = len(self.reads)
            self.reads.append(key)
        return self._numbers[key]

    def _before(self, tokens: list[str], assigned: set[str]) -> Iterator[str]:
        """`assigned` has the names that the file assigns, whose Exists only guards a default."""
        head, unread = tokens[0], _declared(tokens)
        for index, token in enumerate(tokens):
            if token in _TESTS and (name := variable(tokens, index + 2)):
                yield _report_value("declares", " ".join(tokens[name]))
                unread += [name] * (token == "Exists" and tokens[name.start] in assigned)
            elif token in (*READING_CALLS, "FileExists"):
                for path in arguments(tokens, index + 1)[:1]:
                    yield _report("reads", f"FixRelativePath({' '.join(tokens[path])})")
            elif token == "FileName" and head == "Field" and tokens[index + 1] == "=":
                yield _report("samples", " ".join(tokens[index + 2 : -1]))
        is_message = head in ("Printf", "Warning") and not {">", ">>"} & set(tokens)
        if _UNFORESEEABLE.intersection(tokens):
            yield _report("runs")
        if head in _WRITING and not is_message:
            yield _report("writes")
        if target := _target(tokens):
            if not _onelab_default(tokens):
                return
            unread.append(target)
        if not is_message and (names := _names(tokens, unread) - {head}):
            kind = "tests" if head in ("If", "ElseIf") else "draws"
            yield _report(f"{kind} {self._number(names)}")

    def _traced(self, statement: Statement, text: str) -> str:
        tokens, starts = statement.tokens, statement.starts
        head, own = tokens[0], text[starts[0] : statement.end]
        if target := _target(tokens):
            name = " ".join(tokens[target])
            if default := _onelab_default(tokens):
                return _with_given_number(statement, text, name, *default)
            names = _names(tokens, [target] * (tokens[target.stop] == "="))
            return own + _report_value(f"assigns {self._number(names)}", name)
        if head in READING:
            path = " ".join(tokens[1:-1])
            copy = _own(f'Sprintf("%.0f/", dualtpd_answer(0)), StrRelative({path})')
            kind = "includes" if head == "Include" else "merges"
            # Gmsh runs the rest of this line after it opens the copy, but before the copy's text.
            return (
                _report(kind, f"FixRelativePath({path})")
                + f"{_WAIT} If (dualtpd_answer(0) < 0) {own} Else {head} {copy}; {_OPENED} EndIf "
            )
        if tokens in (["Exit", ";"], ["Exit", "0", ";"]):
            ends_line = _LINE_END.match(text, statement.end)
            return f" Include {_file(FINISH)};" + "\n" * (not ends_line)
        if tokens in (["Delete", "All", ";"], ["Delete", "Variables", ";"]):
            return own + _report("clears") + self._settings
        if head == "Delete" and tokens[2:] == [";"] and tokens[1] in self._given:
            return own + _report_value(f"assigns {self._number(set())}", tokens[1])
        if head in _IMPROVING:
            return own + " dualtpd_improved = Mesh.NbTetrahedra; "
        if head == "General":
            # Gmsh's errors must not be hidden.
            return own + _TALKATIVE
        for name in (" ".join(tokens[each]) for each in _declared(tokens)):
            own += (
                f' If (!StrLen(GetForcedStr({name}, ""))) {_report_value("declares", name)} EndIf '
            )
        return own


def _target(tokens: list[str]) -> slice | None:
    """Of an assignment that does nothing else. One with braces, such as Extrude's, may draw."""
    name = variable(tokens, 0)
    operator = "".join(tokens[name.stop : name.stop + 1]) if name else ""
    if _onelab_default(tokens):
        return name if operator == "=" else None
    is_plain = tokens.count("{") == tokens.count("~")
    return name if is_plain and operator in ("=", "+=", "-=", "*=", "/=") else None


def _declared(tokens: list[str]) -> list[slice]:
    """The single numbers or strings of a DefineConstant."""
    items = arguments(tokens, 1) if tokens[0] == "DefineConstant" else []
    # Gmsh does not insist on the commas.
    starts = [
        index
        for item in items
        for index in range(item.start, item.stop)
        if index == item.start or tokens[index + 1] == "="
    ]
    names = (variable(tokens, start) for start in starts)
    return [name for name in names if name and tokens[name.stop] not in "(["] if items else []


def _names(tokens: list[str], unread: list[slice]) -> set[str]:
    skipped, names = {each.start for each in unread}, set()
    for index, token in enumerate(tokens):
        if index not in skipped and WORD.fullmatch(token):
            is_indexed = tokens[index + 1 : index + 2] == ["~"]
            names.add("*" if token in ("StringToName", "S2N") else token + "_*" * is_indexed)
    return names


def _onelab_default(tokens: list[str]) -> tuple[slice, slice] | None:
    """The statement's only call of a ONELAB number, and the default among its arguments."""
    calls = [index for index, token in enumerate(tokens) if token in _ONELAB_NUMBERS]
    if len(calls) == 1:
        found, position = arguments(tokens, calls[0] + 1), _ONELAB_NUMBERS[tokens[calls[0]]]
        if position < len(found):
            return slice(calls[0], found[-1].stop + 1), found[position]
    return None


def _with_given_number(
    statement: Statement, text: str, name: str, call: slice, default: slice
) -> str:
    """In `a = DefineNumber[2, ...] * mm;` a given value replaces the 2, as in Gmsh's window."""
    starts = [*statement.starts, statement.end]

    def between(start: int, stop: int) -> str:
        return text[starts[start] : starts[stop]]

    given = f'StringToName[StrCat("dualtpd_given_", NameToString[{name}])]'
    return (
        f"dualtpd_number = {between(call.start, default.start)}"
        f"GetForced({given}, {between(default.start, default.stop)})"
        f"{between(default.stop, call.stop)};"
        + _report_value("defines", name, "dualtpd_number")
        + f"{between(0, call.start)} dualtpd_number {between(call.stop, -1)}"
    )
