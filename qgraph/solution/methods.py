"""Which solver a workload gets."""

from __future__ import annotations

from contextlib import suppress

from qgraph.base.values import choice
from qgraph.errors import ConvergenceError, NoExactMethodError, TooLargeError
from qgraph.model import product_form
from qgraph.model.model import Workload
from qgraph.solvers.approximate import amva, qna
from qgraph.solvers.chain import one_class
from qgraph.solvers.chain.state_space import MOST_STATES, QUICK_STATES, StateSpace
from qgraph.solvers.equilibrium import Equilibrium
from qgraph.solvers.product_form import closed
from qgraph.solvers.product_form.closed_part import ClosedPart
from qgraph.solvers.product_form.jackson import Jackson

METHODS = ("auto", "exact", "jackson", "convolution", "mva", "ctmc", "amva", "qna")
QUICK_SECONDS = 10.0
_BROKEN = {
    product_form.ARRIVALS: "has arrivals that are not Poisson",
    product_form.ROOM: "has a capacity of its own",
    product_form.GENERAL: "is FCFS with service times that are not exponential",
    product_form.UNEQUAL: "is FCFS with service times that differ by class",
}


def why_not_product_form(work: Workload) -> str | None:
    for reason, mask in product_form.breaches(work, work.crowd).items():
        return f"{work.named(mask.argmax())} {_BROKEN[reason]}"
    return None


def equilibrium(work: Workload, method: str) -> Equilibrium:
    choice("method", method, METHODS)
    is_open = work.kind == "open"
    if method == "ctmc":
        return StateSpace(work, MOST_STATES)
    if method in (("convolution", "mva", "amva") if is_open else ("jackson", "qna")):
        raise NoExactMethodError(
            f"The method '{method}' is not for {work.kind} networks. Leave the method out."
        )
    breach = why_not_product_form(work)
    if method in ("qna", "amva"):
        return _approximation(work)
    if breach is None:
        return Jackson(work) if is_open else _closed_product_form(work, method)
    if method in ("auto", "exact"):
        has_formula = is_open and qna.is_exact(work)
        # A chain gives joint laws as well, so it comes first where there is more than one station.
        if one_class.why_not(work) is None and not (has_formula and work.size == 1):
            insisting = method == "exact" and not has_formula
            with suppress(*(() if insisting else (TooLargeError, ConvergenceError))):
                return StateSpace(work, MOST_STATES if insisting else QUICK_STATES)
        if has_formula or method == "auto":
            return _approximation(work)
    raise NoExactMethodError(
        f"No exact method{'' if method == 'exact' else f' named {method!r}'} applies: {breach}. "
        "Leave the method out for the best available answer, or simulate."
    )


def _closed_product_form(work: Workload, method: str) -> Equilibrium:
    part = ClosedPart(work)
    costs = {name: closed.cost(part, name) for name in ("convolution", "mva")}
    if method == "mva" and (part.needs_law or part.has_outside or not part.populations):
        method = "convolution"  # Mean value analysis would subtract here, and go wrong.
    chosen = method if method in costs else min(costs, key=costs.__getitem__)
    if costs[chosen] <= (QUICK_SECONDS if method == "auto" else closed.MOST_SECONDS):
        return closed.Closed(part, chosen)
    if method == "auto":
        return amva.solve(part)
    raise closed.too_large(part)


def _approximation(work: Workload) -> Equilibrium:
    if work.kind == "open":
        return qna.Decomposition(work)
    if work.can_fill.any():
        raise NoExactMethodError(
            f"{work.named(work.can_fill.argmax())} has a capacity of its own in a {work.kind} "
            "network that is too large or too varied for a chain. No formula covers it: simulate."
        )
    return amva.solve(ClosedPart(work))
