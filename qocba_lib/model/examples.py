"""Small problems that the chapters share. With `named=True`, labels are words and not numbers."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import diags_array, eye_array
from scipy.special import gammaln, pdtrc, xlogy

from qocba_lib.model.inputs import checks
from qocba_lib.model.mdp import MDP


def river_swim(
    n_states: int = 6, left_reward: float = 1.0, reward_sd: ArrayLike = 1.0, discount: float = 0.95
) -> MDP:
    """RiverSwim, with the numbers that Zhu, Dong and Lam use.

    Action 0 drifts one state to the left, and pays `left_reward` in the first state. Action 1
    fights the current, and pays 10 in the last state. All other rewards have mean 0.

    ======  ====  ====  =======
    right   back  stay  forward
    ======  ====  ====  =======
    first         0.7   0.3
    middle  0.1   0.6   0.3
    last    0.7   0.3
    ======  ====  ====  =======

    `reward_sd` is the spread of the noise on every pair's reward, or an (S, 2) table of them.

    >>> river_swim().transitions[2, 1]
    array([0. , 0.1, 0.6, 0.3, 0. , 0. ])
    """
    n = checks.as_count("n_states", n_states, least=2)
    checks.check_size(n, 2)
    sd = checks.as_floats("reward_sd", reward_sd, signed=False)
    checks.check_shape("reward_sd", sd, (), (n, 2))

    left = diags_array([np.ones(n - 1), np.arange(n) == 0], offsets=[-1, 0], dtype=float)
    back, stay = np.full(n - 1, 0.1), np.full(n, 0.6)
    stay[0], back[-1], stay[-1] = 0.7, 0.7, 0.3
    transitions = [left, diags_array([back, stay, np.full(n - 1, 0.3)], offsets=[-1, 0, 1])]

    rewards = np.zeros((n, 2))
    rewards[0, 0] = checks.as_number("left_reward", left_reward)
    rewards[-1, 1] = 10
    return MDP(transitions, rewards, discount, reward_variances=sd**2)


def stock_control(
    capacity: int = 4,
    largest_order: int = 3,
    mean_demand: float = 1.5,
    discount: float = 0.9,
    *,
    named: bool = False,
) -> MDP:
    """A shop. The state is the morning's stock, and the action is how many items to order.

    The order arrives at once, and may not take the stock past `capacity`. Then a Poisson number
    of customers come, and those who find the shelf empty are lost. An item sells for 5 and costs
    2, a delivery costs 1 more, and an item left overnight costs 0.5.

    The day's profit is fixed by the stock that is left, so the reward depends on the next state
    and the paper's Assumption 1 fails.

    >>> stock_control().allowed.sum(axis=1)  # A full shelf leaves no choice.
    array([4, 4, 3, 2, 1])
    """
    n = checks.as_count("capacity", capacity, least=1) + 1
    orders = checks.as_count("largest_order", largest_order, least=1) + 1
    demand = checks.as_number("mean_demand", mean_demand, least=0)
    checks.check_dense((n, orders), "stock_control", "Lower capacity or largest_order.")

    stock, order, left = np.ogrid[:n, :orders, :n]
    allowed, sold = stock + order < n, stock + order - left
    possible, sold = allowed & (sold >= 0), np.maximum(sold, 0)
    at_least = np.where(sold > 0, pdtrc(sold - 1, demand), 1)  # P(demand ≥ sold).
    exactly = np.exp(xlogy(sold, demand) - demand - gammaln(sold + 1))
    profit = 5 * sold - 2 * order - (order > 0) - 0.5 * left
    transitions = np.where(left == 0, at_least, exactly) * possible
    shop = MDP(transitions, profit * possible, discount, allowed=allowed[:, :, 0])
    return _named(shop, "stock", [f"order {k}" for k in range(orders)]) if named else shop


def machine_replacement(
    n_states: int = 5, wear: float = 0.3, discount: float = 0.9, *, named: bool = False
) -> MDP:
    """A machine. The state is its wear, and the actions are 0, to run it, and 1, to replace it.

    A week of running yields 10 when new, falling evenly to 2 when worn out, and adds one to the
    wear with chance `wear`. A replacement takes a week with no yield. The `costs` are the
    maintenance budget's, and are not part of the reward: 8 for a replacement, and for running,
    from 0 when new to 1 when worn out. Yields have variance 1, and costs 0.25.

    >>> machine_replacement(named=True).action_labels
    ('run', 'replace')
    >>> machine_replacement().rewards[:, 0]
    array([10.,  8.,  6.,  4.,  2.])
    """
    n = checks.as_count("n_states", n_states, least=2)
    checks.check_size(n, 2)
    checks.as_share("wear", wear)

    worn, stay = np.linspace(0, 1, n), np.append(np.full(n - 1, 1 - wear), 1 - wear + wear)
    running = diags_array([stay, np.full(n - 1, wear)], offsets=[0, 1], dtype=float)
    transitions = [running, eye_array(n, format="csr")[np.zeros(n, dtype=int)]]
    rewards = np.column_stack([10 - 8 * worn, np.zeros(n)])
    costs = np.column_stack([worn, np.full(n, 8)])
    mdp = MDP(transitions, rewards, discount, reward_variances=1, costs=costs, cost_variances=0.25)
    return _named(mdp, "wear", ["run", "replace"]) if named else mdp


def dose_finding(
    n_states: int = 8, n_doses: int = 4, discount: float = 0.8, *, named: bool = False
) -> MDP:
    """An invented illness, whose transitions have rank 3. Chapter 13 gives it a `Kernel`.

    The state is its severity x, and the action a dose u, both evenly spaced from 0 to 1. A week's
    reward has mean 10 (1 − x) − 2.5 u², for health minus side effects, and standard deviation 2.

    Next week is good, middling or bad, and its severity then has chances in proportion to
    (1 − x)⁴, x² (1 − x)² or x⁴. The chances of the three kinds of week are linear in x and in u,
    between these corners:

    =====  ===============  ===============
    x      no dose          full dose
    =====  ===============  ===============
    0      0.6, 0.3, 0.1    0.7, 0.25, 0.05
    1      0.05, 0.15, 0.8  0.5, 0.35, 0.15
    =====  ===============  ===============

    >>> int(np.linalg.matrix_rank(dose_finding().transitions.reshape(32, 8)))
    3
    """
    n = checks.as_count("n_states", n_states, least=3)
    doses = checks.as_count("n_doses", n_doses, least=2)
    checks.check_dense((n, doses), "dose_finding", "Lower n_states or n_doses.")
    x, u = np.linspace(0, 1, n), np.linspace(0, 1, doses)
    weeks = np.array([(1 - x) ** 4, x**2 * (1 - x) ** 2, x**4])
    corners = [[[0.6, 0.3, 0.1], [0.7, 0.25, 0.05]], [[0.05, 0.15, 0.8], [0.5, 0.35, 0.15]]]
    chances = np.einsum("is,ja,ijk->sak", [1 - x, x], [1 - u, u], corners)
    transitions = chances @ (weeks / weeks.sum(axis=1, keepdims=True))
    clinic = MDP(transitions, 10 * (1 - x[:, None]) - 2.5 * u**2, discount, reward_variances=4)
    return _named(clinic, "severity", [f"dose {k}" for k in range(doses)]) if named else clinic


def _named(mdp: MDP, measure: str, actions: list[str]) -> MDP:
    states = tuple(f"{measure} {k}" for k in range(mdp.n_states))
    return replace(mdp, state_labels=states, action_labels=tuple(actions))
