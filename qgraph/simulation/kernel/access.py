"""How compiled steps reach the tables, whose addresses the world holds.

A step so takes one argument in place of twenty arrays, which makes it quick to compile and to
call. As everywhere in numba, an index is not checked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic

from qgraph.simulation.kernel.records import TABLES, WORLD

_WHOLE = ir.IntType(64)


# The first argument of such a function is numba's own, and callers do not pass it.
_in_the_kernel: Callable[[Any], Any] = intrinsic


def _field(builder: Any, record: Any, name: str) -> Any:
    assert WORLD.fields is not None
    address = builder.add(builder.ptrtoint(record, _WHOLE), _WHOLE(WORLD.fields[name][1]))
    value = builder.load(builder.inttoptr(address, _WHOLE.as_pointer()))
    # A table moves only between calls, so its address need not be read again after each store.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _entry_of(table: str) -> Any:
    record, size = from_dtype(TABLES[table]), TABLES[table].itemsize

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        offset = builder.mul(values[1], _WHOLE(size))
        address = builder.add(_field(builder, values[0], table), offset)
        return builder.inttoptr(address, context.get_value_type(record))

    return intrinsic(lambda typing, world, index: (record(world, types.int64), emit))


station_at, slot_at, source_at = map(_entry_of, ("stations", "slots", "sources"))
move_at, number_at, whole_at, route_at = map(_entry_of, ("moves", "numbers", "wholes", "routes"))
pool_at, timetable_at, change_at = map(_entry_of, ("pools", "timetables", "changes"))
member_at, job_at, node_at, family_at = map(_entry_of, ("members", "jobs", "nodes", "families"))
step_at, match_at, stream_at = map(_entry_of, ("trails", "matches", "streams"))
count_at, summary_at, visit_at = map(_entry_of, ("counts", "summaries", "visits"))


@_in_the_kernel
def float_at(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.DoubleType().as_pointer()))

    return types.float64(types.int64), emit


@_in_the_kernel
def bits_of(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(values[0], _WHOLE)

    return types.int64(types.float64), emit


@_in_the_kernel
def float_of(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType())

    return types.float64(types.int64), emit


@_in_the_kernel
def refill(typing: Any, world: Any, stream: Any) -> Any:
    """Call back into Python, where NumPy or SciPy draws more numbers for a stream."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_WHOLE]).as_pointer()
        builder.call(builder.inttoptr(_field(builder, values[0], "refill"), kind), values[1:])
        return context.get_dummy_value()

    return types.none(world, types.int64), emit
