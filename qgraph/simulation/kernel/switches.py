"""The behaviours that a kernel can be built without.

Each is a constant to the compiler, which drops the steps behind one that is off.
"""

PACING = True  # Processor sharing, pre-emptive LCFS, varying speed and failures.
RANKING = True  # Every other order of service but first come, first served.
PATIENCE = True
DETOURS = True  # Balking and overflow.
BLOCKING = True
DISPATCH = True
FORKS = True
POOLS = True
BATCHES = True
TIMETABLES = True
