"""Whose turn it is at a resource, and whether all that they need can be had."""

from __future__ import annotations

import math

from qgraph.engine.steps import records as r
from qgraph.engine.steps.lists import is_tie
from qgraph.engine.steps.paces import reading
from qgraph.engine.steps.records import Job, Line, Node, Option, Resource, World


def free_units(option: Option) -> float:
    """Those that would be left for others. With fewer than none, the option does not fit."""
    resource = option.resource
    return resource.units - resource.used - resource.promised - option.units - option.keep_free


def fits(w: World, job: Job, first: int, last: int, by_force: bool) -> bool:
    """Whether all these needs can be met at once. If so, each has its choice."""
    need = w.needs[first]
    for number in range(need.options_from, need.options_to):
        option = w.options[number]
        lacking = -free_units(option)
        if lacking <= 0 or (by_force and can_displace(w, job, option, lacking)):
            option.resource.promised += option.units
            is_met = first + 1 == last or fits(w, job, first + 1, last, by_force)
            option.resource.promised -= option.units
            if is_met:
                need.choice = option
                return True
    return False


def can_take(w: World, job: Job, line: Line) -> bool:
    if line.only is not None:
        return line.only.used < line.only.units
    if fits(w, job, line.needs_from, line.needs_to, False):
        return True
    return line.may_displace != 0 and fits(w, job, line.needs_from, line.needs_to, True)


def yielded(node: Node, bar: float, wanted: float) -> float:
    """The units in a heap of holds whose keys are below the bar, as far as they are wanted."""
    if node.key >= bar:
        return 0.0
    found, child = node.hold.units, node.child
    while child is not None and found < wanted:
        found += yielded(child, bar, wanted - found)
        child = child.next
    return found


def can_displace(w: World, job: Job, option: Option, lacking: float) -> bool:
    resource = option.resource
    if resource.yielding is None or resource.used > resource.units:
        return False
    if resource.gives_way == r.LAST_IN_RANK:
        return not job.is_resuming and not job.has_waited
    bar = -option.urgency
    if resource.gives_way == r.MORE_WORK:
        holder = resource.yielding.owner
        # A margin for rounding, or two jobs with the same work could displace each other for ever.
        bar = -(reading(w, holder.clock) + job.work / holder.speed) * (1 + r.ROUNDING)
    return yielded(resource.yielding, bar, lacking) >= lacking


def goes_before(one: Line, other: Line) -> bool:
    """Of two lines that are as urgent: by their own order if they share one, or else by age."""
    a, b = one.first, other.first
    if one.order != r.OLDEST_FIRST and one.group == other.group and not is_tie(a.key, b.key):
        return a.key < b.key
    return a.owner.serial < b.owner.serial


def first_line(w: World, resource: Resource, must_fit: bool) -> Line:
    """The line whose head has the first claim on a resource, of all or of those who could start."""
    best: Line = None
    urgency = math.inf
    for k in range(resource.claims_from, resource.claims_to):
        claim = w.claims[k]
        line = claim.line
        if claim.urgency > urgency:
            break
        if (
            line.first is not None
            and (best is None or goes_before(line, best))
            and (not must_fit or can_take(w, line.first.owner, line))
        ):
            best, urgency = line, claim.urgency
    return best


def first_claimant(w: World, line: Line) -> Line:
    """This line, unless another goes before it at something else that was freed at once."""
    resource = w.freed
    while resource is not None:
        for k in range(resource.claims_from, resource.claims_to):
            if w.claims[k].line is line:
                rival = first_line(w, resource, True)
                line = line if rival is None else rival
                break
        resource = resource.next_freed
    return line
