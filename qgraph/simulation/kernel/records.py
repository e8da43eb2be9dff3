"""The records that a run works on. Each keeps what one event touches close in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

# To numba, each of these is a reference to one record.
World = Any
Job = Any
Slot = Any
Station = Any

NOBODY, JOINED, UNLIMITED = -1, -2, 1 << 62
# A histogram's bucket is the leading bits of a float: 256 buckets to each doubling.
SHIFT, BUCKETS = 44, 256 * 96

# The orders of service.
IN_ORDER, SHARED, NEWEST_FIRST, BY_RANK, LATEST, AT_RANDOM, SHORTEST = range(7)
# Where a job is.
UNUSED, TRAVELLING, QUEUED, SERVING, HELD, AWAITING_ROOM, AWAITING_PLACE, FORKED = range(8)
# How a visit, or a customer's stay, ends.
SERVED, GAVE_UP, TURNED_AWAY = range(3)


def _record(floats: str = "", wholes: str = "") -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in wholes.split()]
    return np.dtype(fields, align=True)


# A random time is the next number of a `…_stream` times its `…_scale`; with no stream, the scale.
# A `…_from` and a `…_to` bound a span of another table.

# A paced station's `work` clock runs as fast as each job in service is served, so a job's finish
# on that clock never changes. `lag` runs while sharing or a failure keeps them from full service.
STATION = _record(
    "seen work pace lag lagging latest_draw up_scale down_scale",
    "present serving held reserved servers seats room order finishing line low high "
    "routes_from routes_to wait_row is_paced interrupts blocks is_down failures "
    "displaceable deadlines blocked speed_from speed_to up_stream down_stream refused",
)
COUNTERS = (
    *("served", "busy_time", "queue_time", "lost"),
    *("left", "turned_away", "gave_up", "quit", "held_time", "parked_time"),
)
# A parked customer is inside the network but at no station.
SLOT = _record(
    f"seen service_scale {' '.join(COUNTERS)} lag patience_scale",
    "station serving queued service_stream chance_stream moves_from moves_to ends_cycle column "
    "held parked rank has_patience patience_stream balking_from balking_to overflow_from "
    "overflow_to abandon_from abandon_to turn choices branches_from branches_to quorum "
    "pools_from pools_to",
)
SOURCE = _record("gap_scale batch_scale pace gap_left", "slot gap_stream batch_stream batch_left")
MOVE = _record("below", "slot copies")
JOB = _record(
    "work born arrived started",
    "slot column trail state serial case bound_for may_wait attempt family places",
)
# Job j owns two nodes: 2j is in a heap of times, and 2j + 1 in a line or a list.
NODE = _record("key", "tie child next previous")
FAMILY = _record(wholes="original quorum back abroad")
POOL_COUNTERS = ("taken_time", "queue_time", "entries")
POOL = _record(f"seen {' '.join(POOL_COUNTERS)}", "size drops taken queued line")
TIMETABLE = _record("period", "station source changes_from changes_to position periods")
CHANGE = _record("time value")
MATCH = _record("time", "leaf")
STREAM = _record(wholes="next end")
STEP = _record("time", "station column")
ROUTE = _record(wholes="stops_from stops_to row")
SUMMARY = _record("sum squares least most zeros")
VISIT = _record("arrived started ended", "case slot outcome")
NUMBER, WHOLE = _record("value"), _record(wholes="value")

TABLES = {
    "stations": STATION,
    "slots": SLOT,
    "sources": SOURCE,
    "moves": MOVE,
    "numbers": NUMBER,  # Speeds, and chances of balking.
    "wholes": WHOLE,  # Stops of routes, pools of slots, and turns.
    "routes": ROUTE,
    "pools": POOL,
    "timetables": TIMETABLE,
    "changes": CHANGE,
    "members": WHOLE,  # The slot of each customer who is there at the start.
    "jobs": JOB,
    "nodes": NODE,
    "families": FAMILY,
    "trails": STEP,  # By job, its last few arrivals, newest first.
    "matches": MATCH,  # A tournament tree of event times.
    "streams": STREAM,
    "counts": WHOLE,  # Histograms of times, one to a row.
    "summaries": SUMMARY,
    "visits": VISIT,
}
# The world holds the address of each table. The tree's leaves are, in this order, the stations'
# next finishes, their next deadlines, their failures, the timetables and the sources.
WORLD = _record(
    "now until",
    f"{' '.join(TABLES)} refill trips last_trip events last_event inside capacity serial cases "
    "unused spare most_new unplaced travellers leaves first_deadline first_failure "
    "first_timetable first_source trail_length first_bucket is_logging logged last_logged "
    "slot_count pool_count",
)
