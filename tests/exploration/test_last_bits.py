"""A plan does not move with the last bits of its inputs, so a seed gives one run on any CPU."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

import qocba_lib as qo
from qocba_lib.exploration.allocations.allocate import allocation_program
from qocba_lib.exploration.allocations.kernel_design import Design, convex_design
from qocba_lib.numerics.convex_solver import solve_program


def shaken(x, size, rng):
    return x * (1 + size * rng.standard_normal(x.shape))


def test_an_allocation_ignores_the_last_bits_of_costs_and_flow():
    rng = np.random.default_rng(0)
    program, _ = allocation_program(qo.river_swim(30, 2), "policy", 1e-6)
    costs, flow = shaken(program.costs, 1e-15, rng), shaken(program.flow, 1e-15, rng)
    other = replace(program, costs=costs, flow=flow)
    assert_array_equal(solve_program(other), solve_program(program))


def test_the_start_of_a_kernels_search_ignores_the_rounding_of_small_gaps():
    rng, pairs = np.random.default_rng(0), 32
    features = tuple(rng.standard_normal((2, pairs, 4)))
    targets = rng.standard_normal((2, 4, 24))
    design = Design(features, tuple(targets), np.tile(np.eye(2), (pairs, 1, 1)), least_cost=0.01)
    other = replace(design, targets=tuple(shaken(targets, 1e-10, rng)))
    found = [convex_design(x, np.zeros((1, pairs)), 1e-6, 0.02) for x in (design, other)]
    assert_array_equal(*found)
