"""The two halves of `improve`: a cautious choice, and a fair judgement of it.

The choice is policy iteration, in which leaving the baseline costs half a standard error. The
judgement is the paired error of the two values. It also allows for the noise in a baseline that was
estimated from the log, and for what thin data cannot show.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qocba_lib.data.counts import Data, tally
from qocba_lib.inference.estimates import Estimate, Normal, estimate
from qocba_lib.inference.grouping import Steps, pair_noise, steadied
from qocba_lib.inference.influence import Influence, Residual, Sensitivity, start_influence
from qocba_lib.inference.likelihood.evidence import (
    FEW_VISITS,
    Assumptions,
    Evidence,
    as_support,
    unseen_limit,
)
from qocba_lib.inference.plug_in import plug_in
from qocba_lib.inference.units import Units
from qocba_lib.model.criteria import EndlessError
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Values, evaluate
from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask
from qocba_lib.numerics.resolvents import spread_from

PRICE = 0.5  # Of leaving the baseline, in standard errors of that change.
ROUNDS = 50
Z = 1.645  # At which an unseen outcome is put on the scale of a standard error.


def logged_policy(data: Data) -> Floats:
    """The share of each action in each state. Where none was taken, all are alike."""
    counts = np.where(data.visits.any(axis=1, keepdims=True), data.visits, data.allowed)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def least_visits(data: Data) -> int:
    """Those that an action needs, in the half that chooses. More states bring more lucky runs."""
    return max(3, round(2 + np.log(data.n_states)))


class Part:
    """The model of a log, or of half. An untried action does what its state did on average.

    A few steps that all went round a loop would trap a policy for ever. So an action that has only
    stayed put gets one more step like its state's others, and a state from which no episode was
    seen to end gets one more step that ends it.
    """

    def __init__(self, data: Data, discount: float, start: Floats | None) -> None:
        usual = (data.average(data.tables["reward_means"]) * data.visits).sum() / max(data.n, 1)
        fitted = partial(
            plug_in, discount=discount, start=start, initial_reward=usual, initial_variance=0
        )
        self.model, self.shares = fitted(data), logged_policy(data)
        self.data, self.visits = data, np.maximum(data.visits, 1)
        if (ended := data.arrivals() * data.terminal).any():
            free = spread_from(self.model.chain(self.shares).T, data.terminal)[: data.n_states]
            trapped = ~free & (data.visits.sum(axis=1) < FEW_VISITS)
            if len(pairs := np.flatnonzero(trapped[:, None] & (data.visits > 0))):
                ones = np.ones_like(pairs)
                self.model = fitted(data + tally(data, (pairs, ended.argmax() * ones), counts=ones))
        pairs, targets = data.moves()
        left = np.zeros(data.visits.shape, dtype=bool)
        left.flat[pairs[targets != pairs // data.n_actions]] = True
        stuck = data.playable & ~left & left.any(axis=1, keepdims=True)
        self._averaged = (data.untried | stuck) / (data.visits + 1)

    def values(self, policy: Floats) -> Values:
        return evaluate(self.model, self.as_tried(policy))

    def gains(self, new: Floats, old: Floats) -> Floats:
        """(S,): each state's part of the gain: its visits under `new`, times its advantage."""
        change = (self.as_tried(new) - self.as_tried(old)) * self.model.playable
        q = np.where(self.model.playable, self.values(old).q, 0)
        visits = self.model.resolvent(self.as_tried(new)).visits(self.model.start)
        return visits * (change * q).sum(axis=1)

    def as_tried(self, policy: Floats) -> Floats:
        moved = policy * self._averaged
        return policy - moved + moved.sum(axis=1, keepdims=True) * self.shares


def choose(half: Part, baseline: Floats, held: Mask) -> Floats:
    """Policy iteration, in which each state keeps the baseline, or pays a price to leave it.

    The `held` pairs keep their chances either way.
    """
    model, states = half.model, np.arange(half.model.n_states)
    free = (baseline * ~held).sum(axis=1, keepdims=True)
    given_up, v = half.as_tried(baseline * ~held), half.values(baseline).v
    errors = steadied(pair_noise(model, v), half.data.visits) / half.visits
    of_others = (given_up**2 * errors).sum(axis=1, keepdims=True) - given_up**2 * errors
    prices = PRICE * np.sqrt((free - given_up) ** 2 * errors + of_others.clip(0))
    prices[half.data.visits < least_visits(half.data)] = np.inf
    policy = baseline
    for _ in range(ROUNDS):
        q = (model.mean_rewards + model.discounts * model.ahead(v)) * model.playable
        gains = free * q - (given_up * q).sum(axis=1, keepdims=True) - prices
        best = gains.argmax(axis=1)
        leave = gains[states, best] > 1e3 * ROUNDING * np.abs(q).max()
        before, one = policy, np.arange(model.n_actions) == best[:, None]
        policy = np.where(leave[:, None], baseline * held + free * one, baseline)
        leave &= ~model.criterion.stuck(policy, baseline)
        policy = np.where(leave[:, None], policy, baseline)
        if np.array_equal(before, policy):
            break
        tried = half.as_tried(policy) * model.playable
        income = (tried * model.mean_rewards).sum(axis=1) - np.where(leave, prices[states, best], 0)
        v = model.resolvent(tried).values(income)
    return policy


def judge(
    half: Part, whole: Part, new: Floats, old: Floats, *, logged: bool, counted: bool, cluster: bool
) -> Estimate[float]:
    """χ of the new policy minus χ of the old. If that one was `logged`, it is only an estimate."""
    model, data = half.model, half.data
    if (model.criterion.stuck(half.as_tried(new), half.as_tried(old)) & (new != old).any(1)).any():
        raise EndlessError("On this half, the new policy never ends an episode.")
    after, before = (Sensitivity(model, half.values(policy)) for policy in (new, old))
    ours, theirs = (x.influence(model.start[None, :, None] * x.policy) for x in (after, before))
    x_new, x_old = ours.terms[after.residual][0], theirs.terms[before.residual][0]
    influence = ours + theirs.scaled(np.array([-1.0]))
    if counted:
        gains = after.values.v - before.values.v
        influence += start_influence(gains[None], data.start, data.episodes)
    if logged:  # A step adds to its action's share, and so moves χ by that action's advantage.
        advantage = Residual(partial(_by_move, _advantages(before.values)), None)
        x = x_old * np.sqrt(data.n / whole.data.n)  # The shares are those of the whole log.
        influence += Influence({advantage: -x[None]}, influence.unknown)

    at_new, at_old = x_new.sum(axis=1), x_old.sum(axis=1)
    relied = (at_new[:, None] * new - at_old[:, None] * old) * model.playable
    doubt = Doubt(half, whole, before.values, whole.values(old))
    variance = (
        doubt.of_pairs(relied)
        + doubt.of_unseen(relied, after.policy)
        + doubt.of_shares(at_old * logged)
    )
    influence = replace(influence, doubt=np.sqrt([variance]))
    grouping = Units(model, data) if cluster else Steps(model, data.visits, data.starts)
    source = Normal(data, grouping, partial(_repeated, influence), 1)
    return estimate(np.array(after.values.chi - before.values.chi), source)


class Doubt:
    """Variances for what thin data cannot show. They vanish faster than Theorem 1's as data grow.

    The gain relies on each pair by x: the new policy's occupancy, minus the old one's.
    """

    def __init__(self, half: Part, whole: Part, on_half: Values, on_whole: Values) -> None:
        self.half, self.whole, self.v, data = half, whole, on_half.v, whole.data
        self.range = min(self.v.min(), on_whole.v.min()), max(self.v.max(), on_whole.v.max())
        self.room = Evidence(data, whole.model, as_support(data, None), Assumptions(wary=True)).room
        squares = pair_noise(whole.model, on_whole.v) + _advantages(on_whole) ** 2
        self.spread = (
            (squares * data.visits).sum() + self.room.max() ** 2
        ) / data.n  # Of any step.

    def of_pairs(self, x: Floats) -> float:
        """A few steps may agree by luck. Pairs that the log never tried may all err one way."""
        data, noise = self.half.data, pair_noise(self.half.model, self.v)
        lacking = (steadied(noise, data.visits) - noise).clip(0) / self.half.visits
        together = np.abs(x[self.whole.data.untried]).sum() ** 2 * self.spread
        return float((x**2 * np.where(data.untried, self.spread, lacking)).sum() + together)

    def of_unseen(self, x: Floats, policy: Floats) -> float:
        """An outcome that the half has not shown, at the one pair where it would cost the most."""
        model = self.half.model
        chances, ahead = _chance(self.half.visits), model.ahead(self.v)
        loops = model.discounts * model.chain(policy).diagonal()[: model.n_states, None]
        moves = model.discount * np.array([ahead - self.range[0], self.range[1] - ahead])
        moves /= 1 + chances * loops / (1 - loops).clip(ROUNDING)  # A way out shortens the stay.
        return float((np.array([x, -x]) * chances * (self.room + moves)).max() / Z) ** 2

    def of_shares(self, at_states: Floats) -> float:
        """A logged policy may have actions that a few visits to a state have not shown."""
        data = self.whole.data
        visits = np.maximum(data.visits.sum(axis=1), 1)
        better = (self.room[1] * data.untried).max(axis=1) + self.range[1] - self.v
        unseen = (at_states * _chance(visits) * better * data.untried.any(axis=1)).max() / Z
        return float(at_states**2 @ (2 * self.spread / (visits + 2) / visits) + unseen**2)


def _chance(visits: Ints) -> Floats:
    """The most that is plausible, for something that so many visits have not shown."""
    return -np.expm1(-unseen_limit(Z) / visits)


def _advantages(values: Values) -> Floats:
    return np.where(np.isfinite(values.q), values.q - values.v[:, None], 0)


def _by_move(table: Floats, mdp: MDP) -> Floats:
    return mdp.cells.of_pair(table) + 0 * mdp.tables["transitions"]


def _repeated(influence: Influence, members: Ints) -> Influence:
    return influence.scaled(np.ones(len(members)))
