"""The records that a run works on, and the words of its programs.

Each kind of record has a table in the world. A field that holds another record may be None. A
`…_from` and a `…_to` bound a span of a table. The *residue* of a time is what rounding has left
out of it. It is added to the next step, as in Kahan's summation.
"""

from __future__ import annotations

from typing import Any, Generic, TypeVar

Count = int  # 64 bits wide. In a record, a plain int has 32.
Record = TypeVar("Record")

NOBODY = -1

# The operations, and after each, its modes.
SEIZE, RELEASE, WORK, DELAY, BRANCH, SET, SPAWN, AWAIT, CANCEL, GATHER, ADJUST, NOTE, END = range(
    13
)
WAITING, AT_ONCE = range(2)
NOW, WITH_NEXT = range(2)
RESUMING, RESTARTING = range(2)
FOR, UNTIL, IN_TURN = range(3)
IF, BY_CHANCE, BY_NUMBER, TO_LEAST, TO_LESSER = range(5)
OWN, SHARED, WORK_LEFT = range(3)
LOOSE, AS_CHILDREN = range(2)
FORGETTING, STOPPING, ITSELF = range(3)
CARRYING, MERGING = range(2)
UNITS, PACE = range(2)
COUNT, BEGIN, COME, ENTER, START, TRAIL, ROUTES, LOG, RECLASS, TRIP = range(10)

# The kinds of term.
(CONSTANT, DRAW, NUMBER, ATTRIBUTE, CLOCK, AGE, STAY, WORK_TO_DO, SUCCESSES, OUTCOME) = range(10)
(HOLDS, USED, ON_DUTY, QUEUED, BUSY_TIME, SERVED_TIME, OF_FIRST, ASK, CHOOSE, FLOOR) = range(10, 20)
SIZE, BETWEEN = range(20, 22)
(PLUS, MINUS, TIMES, OVER, MODULO, POWER, LEAST, MOST, BELOW, AT_MOST, EQUAL) = range(22, 33)

# The orders of a line.
OLDEST_FIRST, NEWEST_FIRST, BY_KEY, AT_RANDOM = range(4)
# Which holder of a resource gives way to a newcomer.
NONE_YIELDS, LESS_URGENT, MORE_WORK, LAST_IN_RANK = range(4)
# What a job is doing.
UNUSED, READY, IN_LINE, WORKING, DELAYED, AWAITING = range(6)
SUCCESS = 0  # Of the outcomes with which a job can end, the only one that the engine knows.
# Why a run halts before its time.
GOING, NEEDS_ROOM, HOST_FAILED, BAD_TIME, BAD_ARITHMETIC = range(5)

# A histogram's bucket is the leading bits of a float: 256 buckets to each doubling.
SHIFT, BUCKETS = 44, 256 * 96
UNKNOWN = -1e-300  # The birth of one who is there at the start. An early comer's may be below 0.
# Times that are this few floats apart are one instant. Residues keep sums of times from drifting,
# so two ways to one time differ only by the rounding of the model's own numbers: under 16 floats.
SAME_INSTANT = 32
ROUNDING = 2.0**-47  # The same, as a share of the time, and rounded up.
# Times before 0 lose this many bits in the tournament, so that a lead over infinity fits in 64.
EARLY_SHIFT = 12


class Table(Generic[Record]):
    def __getitem__(self, index: int) -> Record:
        raise NotImplementedError

    def __setitem__(self, index: int, value: Record) -> None:
        raise NotImplementedError


class Instruction:
    """It also keeps the accounts: how many jobs pass it, and how long they stay at it."""

    operation: int
    mode: int
    target: int  # What it acts on: a tag, a resource, a span of ways, ….
    detail: int  # A second operand.
    amount: Term
    clock: Clock
    line: Line
    then: Instruction
    otherwise: Instruction
    rescue: Instruction  # Where a job goes that is cancelled here.
    number: Count
    passed: Count
    stayed: float
    lagged: float  # At a `work` on a paced clock: the time that went without full service.


class Term:
    """A node of an expression."""

    kind: int
    place: int  # Of what it reads: a stream, a number, an attribute, a resource, ….
    value: float
    left: Term
    right: Term
    third: Term


class Way:
    below: float  # The chance of this way or an earlier one.
    then: Instruction
    term: Term


class Line:
    """Those who wait with the same needs."""

    only: Resource  # If the needs are just one unit of it; the rest can then be skipped.
    tag: int  # Of that unit.
    order: int
    needs_from: int
    needs_to: int
    may_displace: int
    group: int  # The keys of lines in one group can be compared.
    first: Node
    latest_key: float


class Need:
    options_from: int
    options_to: int
    tag: int  # What `release` calls it. With none, the units are used up.
    choice: Option  # That which was last found to fit.


class Option:
    resource: Resource
    yields: int  # Whether its holder can be displaced while it works.
    units: float
    keep_free: float
    urgency: float  # The least is served first.
    speed: float


class Claim:
    """A line that a resource serves. A resource's claims are in order of urgency."""

    urgency: float
    line: Line


class Resource:
    units: float
    used: float
    queued: float
    seen: float
    used_area: float
    low: float  # The fewest and the most that have held or waited for it.
    high: float
    paces: Clock  # One whose pace depends on it.
    claims_from: int
    claims_to: int
    gives_way: int
    is_simple: int  # Its lines want one unit of it and no more, and it paces nothing.
    is_freed: int
    next_freed: Resource
    yielding: Node  # The holds that can be displaced.
    evicts: int  # Whether they also give way when the units fall.
    stream: int
    promised: float
    most: float  # The most units that it ever has.
    adjusted: float
    units_area: float
    overtime_area: float  # Of the units in use beyond those that it has, as after a shift.


class Clock:
    """A heap of timers. A paced clock runs as fast as each of its jobs is served."""

    timers: Node
    leaf: int
    is_paced: int
    running: Count
    shares: Resource  # Its jobs share the free units.
    speed: Term
    top_speed: float
    factor: float
    pace: float
    reading: float
    residue: float  # Of the reading.
    seen: float
    seen_residue: float
    next_residue: float  # Of the time at which it rings next.
    lagging: float
    lag: float
    at_work: float  # Its jobs, as a number that get full service.
    served: float  # The integral of that.


class Match:
    """A node of the tournament among the clocks. Times order as their bits do."""

    bits: Count
    clock: Count


class Node:
    """A member of a ring or of a heap: a timer, a place in a line, a child or a hold."""

    key: float
    residue: float  # Of a timer's key.
    tie: Count
    child: Node
    next: Node
    previous: Node
    owner: Job
    hold: Hold


class Hold:
    """Units of a resource, or a seat in the batch of a carrier."""

    resource: Resource
    units: float
    tag: int
    may_yield: int
    later: Hold  # Its owner's next.
    urgency: float
    rank: Node  # Among those who can be displaced.
    carrier: Job


class Job:
    at: Instruction
    next: Job  # Among those that are ready, or unused.
    state: int
    has_waited: int
    is_resuming: int
    is_yielding: int
    timer: Node
    clock: Clock  # That of its timer, if it is set.
    link: Node  # Its place in a line.
    holds: Hold
    serial: Count
    since: float  # When it began to wait or to work.
    work: float  # Negative until it is known.
    speed: float
    born: float
    case: Count
    column: int
    trail: int
    number: int
    pending: int
    successes: int
    outcome: int
    parent: Job
    children: Node
    alarm: Node
    kin: Node  # Its place among its parent's children.
    lag: float  # That of its paced clock, when it began to work.
    came: float
    entered: float
    started: float


class Stream:
    next: Count
    end: Count


class Step:
    time: float
    place: int
    column: int


class Route:
    places_from: int
    places_to: int
    row: int


class Summary:
    sum: float
    squares: float
    least: float
    most: float
    zeros: float


class Bucket:
    """A majority vote finds a time that comes again and again."""

    count: Count
    votes: Count
    candidate: float


class Entry:
    """A row of the log."""

    came: float
    entered: float
    started: float
    ended: float
    born: float
    case: Count
    place: int
    outcome: int


class World:
    now: float
    residue: float
    until: float
    events: Count
    last_event: Count
    trips: Count
    last_trip: Count
    serial: Count
    cases: Count
    first_bucket: Count
    logged: Count
    log_size: Count
    owed: Count  # The copies of a `spawn` that had to wait for room.
    ready: Job
    last_ready: Job
    freed: Resource
    stale: Clock  # One whose place in the tournament is out of date.
    alarms: Clock
    unused_job: Job
    unused_node: Node
    unused_hold: Hold
    halt: int
    halted_at: int
    must_yield: int
    leaves: int
    alive: int
    job_room: int
    fresh_job: int
    fresh_node: int
    fresh_hold: int
    attribute_count: int
    trail_length: int
    host: Any
    program: Table[Instruction]
    terms: Table[Term]
    ways: Table[Way]
    lines: Table[Line]
    needs: Table[Need]
    options: Table[Option]
    claims: Table[Claim]
    resources: Table[Resource]
    clocks: Table[Clock]
    routes: Table[Route]
    numbers: Table[float]
    matches: Table[Match]
    streams: Table[Stream]
    randoms: Table[float]
    summaries: Table[Summary]
    buckets: Table[Bucket]
    jobs: Table[Job]
    nodes: Table[Node]
    holds: Table[Hold]
    attributes: Table[float]
    trails: Table[Step]
    log: Table[Entry]
