"""The checkers of chapter 6."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, Cases, Fault, formula, judged

# Chapter 6: constrained problems.


def _shifts(rewards: Floats, costs: Floats, gamma: float, cost_sd: float = 0.0) -> qo.MDP:
    return qo.MDP([[[1], [1]]], [rewards], gamma, costs=[costs], cost_variances=cost_sd**2)


def _workshops(*rests: Case) -> Cases:
    """Two workshops by turns, as rewards and costs, each before the rest of its arguments."""
    shops = [([2.0, 7.0], [1.0, 4.0]), ([3.0, 5.0], [2.5, 6.0])]
    return lambda _: [(*map(np.array, shops[k % 2]), *rest) for k, rest in enumerate(rests)]


@formula(
    "6.1",
    _workshops((0.9, 22.0), (0.5, 7.0), (0.8, 100.0), (0.95, 70.0)),
    per_step="The budget is for the whole discounted future, and not for one step.",
    no_limit="With a very large budget, how often does your policy work overtime?",
    one_step=common.HORIZON,
    no_coin="You always work the same shift, and leave some of the budget. Could a mix use it?",
)
def best_value(slip: str, rewards: Floats, costs: Floats, gamma: float, budget: float) -> float:
    share = (budget * (1 - gamma) - costs[0]) / np.ptp(costs)
    if slip == "no_limit":
        return (rewards[0] + np.ptp(rewards) * share) / (1 - gamma)
    if slip == "no_coin":
        return rewards[int(share >= 1)] / (1 - gamma)
    budget /= 1 - gamma if slip == "per_step" else 1
    value = qo.solve_constrained(_shifts(rewards, costs, gamma), budget).chi
    return value * (1 - gamma if slip == "one_step" else 1)


@formula(
    "6.2",
    common.listed(
        *[(qo.machine_replacement(), 12.5, price) for price in (0.0, 1.0, 1.247, 2.0, 5.0)],
        (replace(qo.machine_replacement(3, discount=0.8), start=np.eye(3)[0]), 3.0, 1.0),
    ),
    last="Only the last input is wrong. Which start distribution and budget do you use?",
    show=True,
    no_refund="You charge for all that is spent. Should the budget itself be charged for?",
    sign="Spending should be penalised, and in your problem it is rewarded.",
    every_step="You count the budget at every step. Over what span of time does it hold?",
    one_state="You take the value of the first state. Where does a run start?",
)
def upper_bound(slip: str, mdp: qo.MDP, budget: float, price: float) -> float:
    charge = price * np.asarray(mdp.costs) * (-1 if slip == "sign" else 1)
    best = qo.solve(replace(mdp, rewards=mdp.rewards - charge))
    refunds = {"no_refund": 0, "every_step": 1 / (1 - mdp.discount)}.get(slip, 1)
    return (best.v[0] if slip == "one_state" else best.chi) + refunds * price * budget


@formula(
    "6.3",
    _workshops((0.9, 22.0, 1.0, 0.5), (0.5, 6.0, 3.0, 0.2), (0.95, 70.0, 0.5, 0.9)),
    no_share=common.SHARE,
    price="An error in the spending is multiplied by the shadow price. What happens to its "
    "variance?",
    one_step=common.HORIZON,
    sd=common.SD,
    swapped="Check which shift gets which share, of the data and of the working weeks.",
)
def variance_from_costs(
    slip: str,
    rewards: Floats,
    costs: Floats,
    gamma: float,
    budget: float,
    cost_sd: float,
    w0: float,
) -> float:
    mdp = _shifts(rewards, costs, gamma, math.sqrt(cost_sd) if slip == "sd" else cost_sd)
    w0 = 1 - w0 if slip == "swapped" else w0
    if slip == "no_share":
        return qo.constrained_covariance(mdp, budget, [0.5, 0.5]).item() / 2
    factor = {"price": np.ptp(costs) / np.ptp(rewards), "one_step": (1 - gamma) ** 2}.get(slip, 1)
    return factor * qo.constrained_covariance(mdp, budget, [w0, 1 - w0]).item()


def _budgets(rng: common.Rng) -> list[Case]:
    """Budgets between the least possible cost and that of the best policy, and one to spare."""
    cases: list[Case] = [(qo.machine_replacement(), budget) for budget in (12.5, 9.0, 100.0)]
    for mdp, _ in common.with_policies(rng):
        costs = rng.uniform(0, 5, mdp.rewards.shape)
        least = -qo.solve(replace(mdp, rewards=-costs)).chi
        most = qo.evaluate(replace(mdp, rewards=costs), qo.solve(mdp).policy).chi
        cases.append((replace(mdp, costs=costs), least + rng.uniform(0.2, 0.8) * (most - least)))
    return cases


@judged(
    "6.4",
    _budgets,
    rows="Your rows do not sum to 1. Are they the chances of the actions, or numbers of visits?",
    no_coin="Can a policy that never tosses a coin meet the budget exactly?",
    linear="Check how you find the cost of a mix. Is it linear in the chances of the actions?",
    price="Are the policies that you mix both best at one and the same price?",
)
def policy_by_pricing(policy: Any, mdp: qo.MDP, budget: float) -> Fault:
    policy = np.asarray(policy, dtype=float)
    if policy.shape != mdp.rewards.shape:
        return f"It should return a table of probabilities, of shape {mdp.rewards.shape}."
    if not np.allclose(policy.sum(axis=1), 1, atol=1e-3):
        return "rows"
    spent = qo.evaluate(replace(mdp, rewards=np.asarray(mdp.costs)), policy).chi
    value, best = qo.evaluate(mdp, policy).chi, qo.solve_constrained(mdp, budget).chi
    if spent <= budget + 1e-4 and value >= best - 1e-4:
        return None
    fault = f"With a budget of {budget:.4f} your policy spends {spent:.4f}"
    fault += "." if spent > budget + 1e-4 else ", and another within the budget earns more."
    if np.isin(policy, [0, 1]).all():
        return fault, "no_coin"
    return fault, "price" if abs(spent - budget) <= 1e-4 else "linear"
