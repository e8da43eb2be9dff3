"""fit(): from a log or traces to a network."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgraph.base.progress import progress_bar
from qgraph.base.values import as_float, number
from qgraph.base.wording import printable, quoted
from qgraph.errors import InvalidInputError, ReadError
from qgraph.fitting import sources
from qgraph.fitting.agreement import Trial
from qgraph.fitting.draft import Notes
from qgraph.fitting.result import Fit
from qgraph.simulation.sampling import Sampling

_ENOUGH, _ENOUGH_TO_TEST, _USUAL_HOLDOUT = 100, 500, 0.2
Update = Callable[[float], None]


def fit(
    source: Any,
    *,
    case: str | None = None,
    station: str | None = None,
    arrival: str | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
    resource: str | None = None,
    customer_class: str | None = None,
    outcome: str | None = None,
    servers: Mapping[Any, Any] | None = None,
    sampling: float | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    holdout: float | str | None = None,
    encoding: str | None = None,
    seed: int = 0,
    executor: object = None,
    progress: bool | None = None,
) -> Fit:
    """A network from an event log, or from OTLP, Jaeger or Zipkin traces.

    Args:
        source: A path, a folder, a list of paths, a DataFrame or a simulation's log. Captures
            of traces at different loads make one model whose times follow the load.
        case: The column that names the customer. Each column is recognised if it is not named.
        station: That of the activity.
        arrival: That of the time of joining the queue.
        start: That of the start of service. A visit with an arrival and no start gave up.
        end: That of the end of the visit, or of the only time in a row.
        duration: That of the length of service, in place of its start or its end. A heading may
            give the unit, as in ``latency_ms``.
        resource: That of the member of staff.
        customer_class: That of the class.
        outcome: That which says who gave up or was turned away.
        servers: Known counts, by station or by resource.
        sampling: The share of the traces that was kept, if they do not say so themselves.
        day_first: Whether 01/02/2024 is in February, where the dates do not show it.
        timezone: Where the work was done, such as ``"Europe/Berlin"``. Shifts follow its clock.
        holdout: The last share of the data, which is kept out of the fit and which
            :meth:`Fit.compare` then uses. ``"auto"`` is a fifth, if there are 500 cases.
        encoding: For text that is neither Unicode nor Windows-1252.
        seed: Of the simulations that compare the model with the data.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to share the runs among.
        progress: Force the progress bar on or off.
    """
    if sampling is not None and (sampling := number("sampling", sampling)) > 1:
        raise InvalidInputError("sampling is the share that was kept: write 0.1 for 10%.")
    if not isinstance(servers, Mapping | None):
        raise InvalidInputError("servers maps stations to counts, as in servers={'db': 4}.")
    named = {"case": case, "station": station, "arrival": arrival, "start": start, "end": end}
    named |= {"resource": resource, "customer_class": customer_class, "outcome": outcome}
    named["duration"] = duration
    if holdout not in (None, "auto") and not 0 <= as_float(holdout) < 1:
        raise InvalidInputError(
            f"holdout is a share, such as 0.2 for the last fifth, not {quoted(holdout)}."
        )
    runs = Sampling.of(seed, executor)
    notes, given = Notes(), [] if hasattr(source, "columns") else sources.paths_in(source)
    with progress_bar("Fitting", 1, progress) as update:
        data = _traces(given, encoding, notes, update)
        data = data or _log(
            source, [*itertools.chain(*given)], named, day_first, timezone, encoding, notes, update
        )
        update(0.6)
        share = _USUAL_HOLDOUT * (data.cases >= _ENOUGH_TO_TEST) if holdout == "auto" else holdout
        return _fitted(data, as_float(share or 0), servers or {}, sampling, notes, runs)


def _fitted(
    data: Any, share: float, servers: Any, sampling: float | None, read: Notes, runs: Sampling
) -> Fit:
    notes, first, last = Notes(read), data, None
    if share:
        if not 2 <= round(share * data.cases) <= data.cases - 2:
            raise InvalidInputError(
                f"A holdout of {share:.0%} leaves too few of the {data.cases:,} cases on one side."
            )
        first, last = data.parted(share)
    model = _model(first, servers, sampling, notes)
    trials = list(map(Trial, networks := model.networks(), model.observed))
    if last is not None:
        (quiet := Notes()).is_for_a_test = True
        held = _model(last, servers, sampling, quiet, model)
        trials = [
            Trial(G, seen, min(model.observed, key=lambda old: abs(old._rate - seen._rate)))
            for G, seen in zip(model.networks(held), held.observed, strict=True)
        ]
    if (count := sum(len(seen._times) for seen in model.observed)) < _ENOUGH:
        message = (
            f"There {'is 1 whole case' if count == 1 else f'are {count} whole cases'}, too few to "
            "trust rates, shares or tails."
        )
        notes.add("little-data", message, f"Collect {_ENOUGH} or more.", "warning")
    result = Fit(networks[-1], model.observed[-1], notes)
    result._trials = [replace(trial, runs=runs) for trial in trials]
    result._again = (lambda: _fitted(data, 0, servers, sampling, read, runs)) if share else None
    return result


def _model(data: Any, servers: Any, sampling: float | None, notes: Notes, like: Any = None) -> Any:
    """Each has `observed` and `networks()`, with an entry for each load."""
    if isinstance(data, list):
        from qgraph.fitting.traces.captures import captures_in
        from qgraph.fitting.traces.network import TraceModel

        return TraceModel(captures_in(data, sampling, notes), servers, notes)
    if isinstance(data, dict):
        from qgraph.fitting.logs.report import ReportModel

        return ReportModel(data, servers, notes)  # type: ignore[arg-type]
    from qgraph.fitting.logs.network import LogModel

    return LogModel(data, servers, sampling or 1.0, notes, like)


def _traces(given: list[list[Path]], encoding: str | None, notes: Notes, update: Update) -> Any:
    if not given or not all(map(sources.may_be_traces, itertools.chain(*given))):
        return None
    from qgraph.fitting.traces.reading import read_traces

    return read_traces(given, encoding, notes, update)


def _log(
    source: Any,
    paths: list[Path],
    named: Mapping[str, str | None],
    day_first: bool | None,
    timezone: str | None,
    encoding: str | None,
    notes: Notes,
    update: Update,
) -> Any:
    from qgraph.fitting.logs import headings, rows, tables

    # In a list, so that the reader gets the only reference and can free the text early.
    table = [
        tables.from_files(paths, encoding, notes, update) if paths else tables.from_frame(source)
    ]
    names, is_named = table[0].column_names, any(named.values())
    is_json = paths and sources.suffix_of(paths[0]) in sources.TRACES
    if is_json and ("traceId" in names or not (is_named or headings.recognised(names))):
        raise ReadError(
            f"{printable(paths[0])}: It has no timed spans in the JSON of OpenTelemetry, Jaeger "
            "or Zipkin, and no rows with a time."
        )
    if headings.is_interval_report(names) and not is_named:
        from qgraph.fitting.logs.report import read_report

        return read_report(tables.as_source(table[0], paths, encoding), notes)
    return rows.read_visits(table.pop(), named, day_first, timezone, notes)
