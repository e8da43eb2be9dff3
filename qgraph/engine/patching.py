"""A finished program with a small change, for an experiment. Its instructions keep their places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.assembler import Program, Sampler
from qgraph.engine.memory import TABLES
from qgraph.engine.steps import records as r
from qgraph.engine.steps.records import NOBODY


def with_factor(program: Program, instructions: Sequence[int]) -> tuple[Program, int]:
    """These instructions' amounts are multiplied by a new number, whose place is returned too."""
    numbers = np.append(program.tables.get("numbers", []), 1.0)
    place = len(numbers) - 1
    tables = _combined(program, instructions, r.TIMES, (r.NUMBER, place))
    return replace(program, tables=tables | {"numbers": numbers}), place


def with_addition(program: Program, instruction: int, sampler: Sampler) -> Program:
    """The numbers of a new stream are added to this instruction's amount."""
    tables = _combined(program, [instruction], r.PLUS, (r.DRAW, len(program.samplers)))
    return replace(program, tables=tables, samplers=[*program.samplers, (sampler, "addition")])


def _combined(
    program: Program, instructions: Sequence[int], sign: int, reads: tuple[int, int]
) -> dict[str, Array]:
    """The tables, with each amount combined with a new term. A missing amount counts as 1."""
    code, terms = program.tables["program"].copy(), program.tables["terms"]
    operand, one = len(terms), len(terms) + 1
    rows = [
        (*reads, 1.0, NOBODY, NOBODY, NOBODY),
        (r.CONSTANT, NOBODY, 1.0, NOBODY, NOBODY, NOBODY),
    ]
    for at in instructions:
        amount = one if code["amount"][at] == NOBODY else code["amount"][at]
        code["amount"][at] = len(terms) + len(rows)
        rows.append((sign, NOBODY, 0.0, amount, operand, NOBODY))
    longer = np.zeros(len(terms) + len(rows), TABLES["terms"])
    longer[: len(terms)], longer[len(terms) :] = terms, rows
    return program.tables | {"program": code, "terms": longer}
