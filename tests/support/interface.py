"""The public interface as plain data: names, arguments, attributes and the shell's flags."""

import argparse
import functools
import inspect
import warnings

import released
from networks import one, ring, shop

import qgraph as qg
from qgraph.cli.arguments import make_parser

# The classes that users make themselves, so that their arguments are promised too.
CONSTRUCTED = (
    *("CTMC", "DTMC", "BirthDeath", "Finding", "Report", "Totals", "Effect", "Schedule"),
    *("PoolMeasures", "ResourceMeasures", "CallMeasures", "Shift"),
    *("Assign", "Batch", "Kit", "Need", "Replay", "Resource", "Rule", "Setup", "Share"),
    *("Autoscale", "Backoff", "Breaker", "Call", "Deadline", "RateLimit", "Fitted", "Targets"),
)


def arguments(function):
    def default(value):
        return "required" if value is inspect.Parameter.empty else repr(value)

    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in parameters]


def samples():
    """An instance of each class whose attributes are set when it is made."""
    with warnings.catch_warnings(action="ignore"):
        solution, run = qg.solve(shop()), qg.simulate(shop(), customers=2000, seed=1)
        log = qg.simulate(shop(), customers=2000, seed=1, log=True).log
        with_parts = qg.simulate(released.format_3(), customers=2000, seed=1)
        breakdown = solution.breakdown()
    verdict = qg.verify(shop(), response_time=1)
    comparison = qg.compare({"now": shop(), "again": shop()})
    effects = qg.sensitivity(shop())
    return [
        *(solution, solution.total, solution.classes["default"], run, run.sojourn_time()),
        *(effects, effects[0], qg.size_servers(shop(), utilization=0.5)),
        qg.sweep(shop(), {"db.servers": [2]}),
        qg.queue("M/M/1", arrival_rate=1, service_rate=2),
        qg.population_curve(ring([1, 2], 2)),
        qg.CTMC([[-1, 1], [0, 0]]).absorption(),
        qg.check(shop()),
        qg.draw(shop()),
        qg.forecast(one(arrival_rate=1, service_time=1), until=1),
        qg.size_servers(one(arrival_rate=1, service_time=1), utilization=0.5, step=1, until=2),
        *(log, qg.fit(log)),
        *(verdict, verdict.targets[0], qg.max_load(shop(), response_time=1)),
        *(comparison, comparison.change("again"), breakdown),
        *(with_parts, with_parts.resources["nurse"], with_parts.calls["api", "db"]),
    ]


@functools.cache
def describe():
    found = {}
    for name in qg.__all__:
        thing = getattr(qg, name)
        found[name] = arguments(thing) if inspect.isfunction(thing) else []
        if name in CONSTRUCTED:
            found[name] = arguments(thing)
            for key in getattr(thing, "__dataclass_fields__", ()):
                found[f"{name}.{key}"] = []
        for owner in getattr(thing, "__mro__", ()):
            if owner.__name__ in qg.__all__ and owner is not thing:
                found[f"{name} is a {owner.__name__}"] = []
            for key in vars(owner) if owner.__module__.startswith("qgraph") else ():
                if key[0] != "_":
                    member = getattr(thing, key)
                    found[f"{name}.{key}"] = arguments(member) if callable(member) else []
    for sample in samples():
        name = type(sample).__name__
        for key in dir(sample):
            if key[0] != "_":
                found.setdefault(f"{name}.{key}", [])
        for key in sample.to_dict() if hasattr(sample, "to_dict") else ():
            found[f"{name}.to_dict() has {key}"] = []
    commands = next(a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"qgraph {command} {flag}"] = [f"takes {action.nargs}"]
                for word in action.choices or ():
                    found[f"qgraph {command} {flag} {word}"] = []
    return found
