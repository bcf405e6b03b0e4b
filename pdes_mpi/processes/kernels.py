"""Looking events up in the tables: a site's keys, the choice of a change, and the change itself."""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import bits_of, pointer, rarely, record_at
from pdes_mpi.lattice.addressing import (
    EXISTS,
    LAYOUT,
    LEADS,
    STEPS,
    Block,
    Spot,
    block_from,
    neighbour,
    spot_at,
)
from pdes_mpi.processes.tables import CHANGE, FAMILY, OPTION, PAGE, PAGE_BITS, TABLES, WRITE
from pdes_mpi.rules.tasks import HOLE

NO_CHANGE = -1

_TABLES, _LAYOUT = numba.from_dtype(TABLES), numba.from_dtype(LAYOUT)


def element_of(dtype: np.dtype) -> Any:
    """A kernel that takes the address of an array of such records and an index, and gives one."""
    kind, size = numba.from_dtype(dtype), dtype.itemsize
    return kernel(lambda location, index: record_at(location + size * numba.int64(index), kind))


_family_at, option_at, change_at, write_at = map(element_of, (FAMILY, OPTION, CHANGE, WRITE))


class Lookup(NamedTuple):
    """The tables and one trial's lattice. As values, they can stay in registers."""

    block: Block  # with the ways in the place of a site's directions
    cells: Any
    distances: Any
    species_of: Any
    species: int
    families: int  # of each site
    families_at: int
    reads: Any
    weights: Any
    is_paged: bool
    pages: Any
    first_options: Any
    options_at: int
    halvings: int
    changes_at: int
    writes_at: int
    bond_directions: int
    first_bond_tally: int


@kernel
def tables_in(task: Any) -> Any:
    return record_at(task.constants_at, _TABLES)


@kernel
def lookup_for(task: Any) -> Lookup:
    tables, layout = tables_in(task), record_at(task.layout_at, _LAYOUT)
    is_open = tables.is_open[0] != 0, tables.is_open[1] != 0, tables.is_open[2] != 0
    steps = record_at(tables.steps_at, STEPS).of_way
    block = block_from(layout, 3, tables.forward_at, is_open, steps, tables.cell_sites, 0, False)
    return Lookup(
        block=block,
        cells=pointer(task.cells_at, numba.uint8),
        distances=pointer(tables.distances_at, numba.int64),
        species_of=pointer(tables.species_of_at, numba.uint8),
        species=tables.species,
        families=tables.families,
        families_at=tables.families_at,
        reads=pointer(tables.reads_at, numba.int32),
        weights=pointer(tables.weights_at, numba.int32),
        is_paged=tables.is_paged != 0,
        pages=pointer(tables.pages_at, numba.int32),
        first_options=pointer(tables.first_options_at, numba.int32),
        options_at=tables.options_at,
        halvings=tables.halvings,
        changes_at=tables.changes_at,
        writes_at=tables.writes_at,
        bond_directions=tables.bond_directions,
        first_bond_tally=tables.first_bond_tally,
    )


@kernel
def site_along(lookup: Lookup, spot: Spot, way: int) -> int:
    """Where a way leads. Beyond an open edge that is HOLE."""
    if spot.is_inner:
        return spot.site + lookup.distances[way]
    other = neighbour(lookup.block, spot, numba.int64(way))
    return other.site if other.is_present else HOLE


@kernel
def species_at(lookup: Lookup, site: int) -> int:
    return numba.int64(lookup.species_of[lookup.cells[site]])


@kernel
def family_of(lookup: Lookup, spot: Spot, family: int) -> Any:
    return _family_at(lookup.families_at, spot.sublattice * lookup.families + family)


@kernel
def key_of(lookup: Lookup, spot: Spot, family: int) -> int:
    listed = family_of(lookup, spot, family)
    key = numba.int64(listed.first_key)
    for read in range(numba.int64(listed.first_read), numba.int64(listed.stop_read)):
        other = site_along(lookup, spot, lookup.reads[read])
        if spot.is_inner or other != HOLE:
            key += lookup.weights[read * lookup.species + species_at(lookup, other)]
    return key


@kernel
def entry_of(lookup: Lookup, key: int) -> int:
    if rarely(lookup.is_paged):
        return lookup.pages[key >> PAGE_BITS] + (key & (PAGE - 1))
    return key


@kernel
def total_rate(lookup: Lookup, key: int) -> float:
    first = numba.int64(lookup.first_options[entry_of(lookup, key)])
    last = first + option_at(lookup.options_at, first).count - 1
    return option_at(lookup.options_at, last).rate_up_to


@kernel
def chosen_change(lookup: Lookup, key: int, rate: float) -> int:
    """Lay the rates of a key's options end to end, and give the change at this point, if any."""
    first = numba.int64(lookup.first_options[entry_of(lookup, key)])
    count = numba.int64(option_at(lookup.options_at, first).count)
    for _ in range(lookup.halvings):  # as many for every key, so that the end is predicted
        half = count >> 1
        # As integers, rates keep their order, and the choice needs no branch.
        passed = bits_of(option_at(lookup.options_at, first + half - (half > 0)).rate_up_to) - 1
        first += half & (passed - bits_of(rate)) >> 63
        count -= half
    option = option_at(lookup.options_at, first)
    return numba.int64(option.change) if rate < option.rate_up_to else NO_CHANGE


@kernel
def count_bonds(lookup: Lookup, spot: Spot, totals: Any, weight: int, both_ways: bool) -> None:
    """Add `weight` to the tallies of the bonds that lead from a site, and perhaps of the others."""
    own, species, degree = species_at(lookup, spot.site), lookup.species, lookup.bond_directions
    for way in range(spot.sublattice * degree, (spot.sublattice + 1) * degree):
        other, leads = site_along(lookup, spot, way), lookup.block.steps[way, LEADS]
        is_counted = leads or (both_ways and other != spot.site)  # a lone site is both ends
        if lookup.block.steps[way, EXISTS] and other != HOLE and is_counted:
            theirs = species_at(lookup, other)
            pair = own * species + theirs if leads else theirs * species + own
            totals[lookup.first_bond_tally + pair] += weight


@kernel
def make_change(lookup: Lookup, anchor: Spot, number: int, totals: Any) -> None:
    """Give the sites their new species, and keep the totals up to date."""
    change = change_at(lookup.changes_at, number)
    totals[change.counter] += 1
    for at in range(numba.int64(change.first_write), numba.int64(change.stop_write)):
        write = write_at(lookup.writes_at, at)
        site = site_along(lookup, anchor, write.way)
        if rarely(lookup.bond_directions != 0):
            spot = spot_at(lookup.block, site, anchor.is_inner)
            count_bonds(lookup, spot, totals, -1, True)
            lookup.cells[site] = write.state
            count_bonds(lookup, spot, totals, 1, True)
        lookup.cells[site] = write.state
        totals[write.before] -= 1
        totals[write.after] += 1
