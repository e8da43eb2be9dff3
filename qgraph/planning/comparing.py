"""compare(): options side by side, with the interval of each difference."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

from qgraph.base.findings import unread
from qgraph.base.tables import Table, Tabular
from qgraph.base.units import framed
from qgraph.base.values import choice, number, whole
from qgraph.base.wording import listed, percentile_name, printable, quoted, suggestion
from qgraph.checks.analysis import analyse
from qgraph.errors import InvalidInputError, InvalidNetworkError, NoExactMethodError
from qgraph.simulation.sampling import Sampling
from qgraph.simulation.timers import Timers
from qgraph.solution.cycles import cycle_notes
from qgraph.solution.figures import figures
from qgraph.solution.measures import MEASURES, TOTALS, NetworkMeasures
from qgraph.solution.showing import shown, shown_for
from qgraph.solution.simulated.estimates import half_width
from qgraph.solution.simulated.experiment import SAMPLES, Experiment, Request
from qgraph.solution.simulated.run import simulated
from qgraph.solution.solution import Solution
from qgraph.solvers.choice import Choice
from qgraph.solvers.reductions import reduced


class Change(NamedTuple):
    difference: float
    half_width: float


class Comparison(Tabular):
    """The result of :func:`compare`.

    Attributes:
        results: By name, each option's :class:`Solution` or :class:`Simulation`.
        measures: Those that are shown.
        exact: Whether no simulation was needed.
    """

    def __init__(
        self, results: dict[Hashable, Any], laws: dict[Hashable, Any], level: float
    ) -> None:
        self.results, self._laws, self._level = results, laws, level
        self.exact = all(each.exact for each in [*results.values(), *laws.values()])
        self._first, self._unit = next(iter(results)), next(iter(results.values()))._work.unit
        used = {name for result in results.values() for name in shown_for(result._work, TOTALS)}
        self.measures = [
            name
            for name in TOTALS
            if (name in used or name == "abandon_probability")
            and any(getattr(result.total, name) for result in results.values())
        ] + [percentile_name(level)]

    def _result(self, name: Hashable) -> Any:
        if name not in self.results:
            hint = suggestion(name, self.results)
            raise InvalidInputError(f"There is no option {quoted(name)}. {hint}")
        return self.results[name]

    def value(self, name: Hashable, measure: Any = "response_time") -> float:
        """A total, the percentile by its name such as ``"p99"``, or ``(station, measure)``."""
        return self._estimate(name, measure, None)

    def _estimate(self, name: Hashable, measure: Any, without: int | None) -> float:
        result = self._result(name)
        if measure == percentile_name(self._level):
            return float(self._laws[name].ppf(self._level))
        if without is not None and not result.exact:
            work, means = result._work, result._pool.means(without)
            result = NetworkMeasures(work, partial(figures, work, means))
        if isinstance(measure, tuple) and len(measure) == 2:
            result._work.stations.position(measure[0])
            return float(getattr(result, choice("measure", measure[1], MEASURES))[measure[0]])
        options = [*TOTALS, percentile_name(self._level)]
        return float(getattr(result.total, choice("measure", measure, options)))

    def change(self, name: Hashable, measure: Any = "response_time") -> Change:
        """The ``difference`` from the first option, and the ``half_width`` of its 95% interval."""

        def difference(without: int | None) -> float:
            new, old = (self._estimate(each, measure, without) for each in (name, self._first))
            return 0.0 if new == old else new - old

        pair, centre = (name, self._first), difference(None)
        if name == self._first or math.isinf(centre):
            return Change(centre, 0.0)
        if measure == percentile_name(self._level):
            # The two are taken as independent, which errs on the wide side.
            laws = [self._laws[each] for each in pair if not self._laws[each].exact]
            spans = (law.ppf_interval(self._level) for law in laws)
            return Change(centre, math.hypot(*((high - low) / 2 for low, high in spans)))
        is_exact = all(self.results[each].exact for each in pair)
        return Change(centre, 0.0 if is_exact else float(half_width(difference, SAMPLES, 0)))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with a row for each option and measure."""
        rows = [
            {
                "option": name,
                "measure": m,
                "value": self.value(name, m),
                **self.change(name, m)._asdict(),
            }
            for name in self.results
            for m in self.measures
        ]
        more = {"warnings": warnings} if (warnings := self._warnings()) else {}
        return {"exact": self.exact, "rows": rows, **more}

    def _warnings(self) -> list[str]:
        return self._by_option({name: unread(each.report) for name, each in self.results.items()})

    def _by_option(self, notes: Mapping[Hashable, list[str]]) -> list[str]:
        """Each note once, after the options that it holds for unless it holds for all."""
        options_with: dict[str, list[Hashable]] = {}
        for name, own in notes.items():
            for note in own:
                options_with.setdefault(note, []).append(name)
        return [
            note if len(names) == len(notes) else f"In {listed(names)}: {note}"
            for note, names in options_with.items()
        ]

    def plot(self, measure: Any = "response_time", ax: Any = None) -> Any:
        """Each option's difference from the first, with its interval."""
        from qgraph.drawing.decisions import plot_intervals

        rows = [(printable(name), *self.change(name, measure)) for name in self.results]
        words = measure if isinstance(measure, str) else " ".join(map(printable, measure))
        unit = f" ({self._unit.symbol})" if self._unit and words.endswith("time") else ""
        label = f"Change in {words.replace('_', ' ')}{unit}"
        return plot_intervals(rows[1:], 0, label, f"Against {printable(self._first)}", ax)

    def _shown(self, measure: str, value: float, width: float | None = None) -> str:
        kind = measure if measure in TOTALS else "response_time"
        return shown(kind, value, self._unit, width or None)

    def _sentence(self, name: Hashable) -> str:
        change, width = self.change(name)
        if abs(change) <= max(width, 1e-12 * self.value(name)) < math.inf:
            if not width:
                return f"{quoted(name)} has the same mean response time."
            return f"It cannot be told whether {quoted(name)} is faster. Simulate more customers."
        amount = self._shown("response_time", abs(change), width)
        return f"{quoted(name)} is {'faster' if change < 0 else 'slower'} on average, by {amount}."

    def _tables(self) -> list[Table]:
        rows, others = [], [*self.results][1:]
        for measure in self.measures:
            row = [
                measure.replace("_", " "),
                self._shown(measure, self.value(self._first, measure)),
            ]
            for name in others:
                change, width = self.change(name, measure)
                size, doubt = self._shown(measure, abs(change), width), abs(change) <= width > 0
                value = self._shown(measure, self.value(name, measure))
                row += [value, framed("+-"[change < 0], size, " ?" * doubt, like=value)]
            rows.append(row)
        header = [
            "",
            printable(self._first),
            *(h for n in others for h in (printable(n), "change")),
        ]
        cycles = {name: cycle_notes(each._work) for name, each in self.results.items()}
        how = "exact" if self.exact else "simulated; ? is within the noise"
        return [
            Table(
                f"Against {quoted(self._first)} ({how})",
                header,
                rows,
                [*map(self._sentence, others), *self._by_option(cycles), *self._warnings()],
            )
        ]


def compare(
    options: Mapping[Any, Any],
    *,
    route: Any = None,
    percentile: float = 0.99,
    customers: int | None = None,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
) -> Comparison:
    """Networks side by side. What is not exact is simulated, with common random numbers.

    Args:
        options: Networks by name. The first is the one that the others are held against.
        route: The route whose percentile is compared; by default the whole sojourn.
        percentile: That percentile.
        customers: To simulate in each; by default as for :func:`simulate`.
        seed: Of the simulations.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.
    """
    if not isinstance(options, Mapping) or len(options) < 2:
        raise InvalidInputError("Give two or more networks by name, as in {'now': G, 'new': H}.")
    if (level := number("percentile", percentile)) >= 1:
        raise InvalidInputError("percentile lies between 0 and 1: write 0.99 for 99%.")
    checked = {name: analyse(G) for name, G in options.items()}
    works = {}
    for name, analysis in checked.items():
        try:
            works[name] = analysis.sound()
        except InvalidNetworkError as error:
            error.args = (f"In the option {quoted(name)}:\n{error}",)
            raise
    if len({work.unit and work.unit.seconds for work in works.values()}) > 1:
        raise InvalidInputError("The options have different time units: give them one time_unit.")
    results, laws = dict[Hashable, Any](), {}
    for name, work in works.items():
        if (found := reduced(work) or Choice(work).exact()) is not None:
            results[name] = Solution(found, checked[name].report)
            laws[name] = _exact_law(results[name], route)
    timers = {
        n: Timers(w, [route] * (route is not None)) for n, w in works.items() if not laws.get(n)
    }
    sampling = Sampling.of(seed, executor)
    seed, count = sampling.seed, customers and whole("customers", customers, SAMPLES)
    # Runs keep in step only if they are equally long, and so are their warm-ups.
    pilots = [Experiment(works[n], each, Request(seed, count)) for n, each in timers.items()]
    lengths = [pilot.usual_lengths() for pilot in pilots]
    for name, each in timers.items():
        count, warm_up = min(n for n, _ in lengths), max(n for _, n in lengths)
        request = Request(
            seed, count, warm_up=warm_up, progress=progress, executor=sampling.executor
        )
        run = simulated(Experiment(works[name], each, request), checked[name].report)
        laws[name] = run._observed(route, None)
        results.setdefault(name, run)
    return Comparison({name: results[name] for name in options}, laws, level)


def _exact_law(solution: Solution, route: Any) -> Any:
    if solution._work.behaviours.calls or solution._work.behaviours.resources:
        return None
    timer = solution._timer
    try:
        trip = timer.whole_stay(None) if route is None else timer.along(route, None)
        return timer.law(trip, "auto", False, False)
    except NoExactMethodError:
        return None
