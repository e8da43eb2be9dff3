"""A program as text."""

from __future__ import annotations

from typing import Any

from qgraph.base.wording import figure
from qgraph.engine.assembler import Program
from qgraph.engine.steps import records as r

_SIGNS = dict(enumerate(["+", "-", "×", "/", "mod", "^", "min", "max", "<", "≤", "="], r.PLUS))
_WORDS = {r.CLOCK: "now", r.AGE: "age", r.STAY: "time here", r.WORK_TO_DO: "its work"}
_WORDS |= {r.SUCCESSES: "successes", r.OUTCOME: "outcome"}
_OF_RESOURCE = {r.USED: "used", r.ON_DUTY: "units", r.QUEUED: "queue", r.BUSY_TIME: "busy time"}
_NOTES = ("count", "birth", "coming", "entry", "start", "trail", "routes", "log", "class", "trip")


class _Listing:
    def __init__(self, program: Program) -> None:
        self.program, self.tables, self.names = program, program.tables, program.resource_names

    def term(self, number: int) -> str:
        kind, place, value, left, right, third = self.tables["terms"][number].item()
        if kind in _SIGNS:
            return f"({self.term(left)} {_SIGNS[kind]} {self.term(right)})"
        if kind in _OF_RESOURCE:
            return f"{_OF_RESOURCE[kind]}[{self.names[place]}]"
        words = {
            r.CONSTANT: lambda: figure(value),
            r.DRAW: lambda: f"{figure(value)} × draw",
            r.NUMBER: lambda: f"number[{place}{f' + {self.term(left)}' if left >= 0 else ''}]",
            r.ATTRIBUTE: lambda: f"attribute[{place}]",
            r.HOLDS: lambda: f"holds #{place}",
            r.OF_FIRST: lambda: f"{self.term(left)} of the first for {self.names[place]}",
            r.ASK: lambda: f"ask function {place}",
            r.SIZE: lambda: f"|{self.term(left)}|",
            r.BETWEEN: lambda: f"uniform({self.term(left)}, {self.term(right)})",
            r.SERVED_TIME: lambda: f"busy time[clock {place}]",
            r.FLOOR: lambda: f"⌊{self.term(left)}⌋",
            r.CHOOSE: lambda: f"({self.term(right)} if {self.term(left)} else {self.term(third)})",
        }
        return _WORDS.get(kind) or words[kind]()

    def needs(self, line: Any) -> str:
        def option(each: Any) -> str:
            return (
                f"{figure(each['units'])} × " * int(each["units"] != 1)
                + self.names[each["resource"]]
            )

        return " and ".join(
            " or ".join(map(option, self.tables["options"][first:last]))
            + f" as #{tag}" * (tag >= 0)
            for first, last, tag, _ in self.tables["needs"][
                line["needs_from"] : line["needs_to"]
            ].tolist()
        )

    def branch(self, mode: int, amount: int, first: int, last: int) -> str:
        if mode == r.IF:
            return f"branch if {self.term(amount)}"
        ways, before, words = self.tables["ways"][first:last].tolist(), 0.0, []
        for below, then, term in ways:
            cause = figure(below - before) if mode == r.BY_CHANCE else self.term(term)
            words.append(f"{then}" if mode == r.BY_NUMBER else f"{then} ({cause})")
            before = below
        how = {r.BY_CHANCE: "by chance", r.TO_LEAST: "to the least", r.TO_LESSER: "to the lesser"}
        return f"branch {how.get(mode) or f'by {self.term(amount)}'}: {', '.join(words)}"

    def instruction(self, at: int) -> str:
        row = self.tables["program"][at].item()
        operation, mode, target, detail, amount, _, _, then, otherwise, *_ = row
        value = self.term(amount) if amount >= 0 and operation != r.BRANCH else ""
        limit = f" within {value}" * bool(value)
        text = {
            r.SEIZE: lambda: (
                f"seize {self.needs(self.tables['lines'][target])}"
                + (" at once" if mode == r.AT_ONCE else limit)
            ),
            r.RELEASE: lambda: f"release #{target}",
            r.WORK: lambda: f"work {value}",
            r.DELAY: lambda: (f"delay {value}", f"delay until {value}", "delay for its turn")[mode],
            r.BRANCH: lambda: self.branch(mode, amount, target, detail),
            r.SET: lambda: (
                f"set {(f'attribute[{target}]', f'number[{target}]', 'work')[mode]} = {value}"
            ),
            r.SPAWN: lambda: f"spawn {value or 1} at {otherwise}{' as children' * mode}",
            r.AWAIT: lambda: f"await {target if target < 2**30 else 'all'}{limit}",
            r.CANCEL: lambda: (
                f"cancel {('nobody, and part', 'its children', f'itself in {value}')[mode]}"
            ),
            r.GATHER: lambda: f"gather {value} from {self.names[target]}",
            r.ADJUST: lambda: (
                f"adjust {f'clock {target}' if mode else self.names[target]} to {value}"
            ),
            r.NOTE: lambda: f"note {_NOTES[mode]}",
            r.END: lambda: "end" + f" with {target}" * (target != r.SUCCESS),
        }[operation]()
        text += f", else {otherwise}" * (otherwise >= 0 and operation != r.SPAWN)
        goes_on = operation != r.END and (operation != r.BRANCH or mode == r.IF)
        return f"{at:5}  {text}" + f"; go to {then}" * (goes_on and then != at + 1)


def listing(program: Program) -> str:
    lines, reader = [], _Listing(program)
    for at in range(len(program.tables["program"])):
        lines += [f"{program.headings[at]}:"] if at in program.headings else []
        lines.append(reader.instruction(at))
    return "\n".join(lines)
