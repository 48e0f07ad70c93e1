"""The one meaning of "settled". It is not in the paper: see chapter 15.

A rival action is *ruled out* when its gap to the best-looking one is above 0 in every model whose
deviance is at most z², after the bias correction. That is a generalised likelihood ratio test. The
threshold z shares a risk of 5% among all the comparisons. A state is *settled* when all of its
rivals are ruled out.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qocba_lib.display.progress import progress
from qocba_lib.inference.grouping import normal_quantile
from qocba_lib.inference.influence import gap_coefficients
from qocba_lib.inference.likelihood.evidence import FEW_VISITS, unseen_limit
from qocba_lib.inference.likelihood.intervals import Likelihood
from qocba_lib.inference.likelihood.rewards import constant_pairs
from qocba_lib.inference.optimism import optimism_caveats
from qocba_lib.model.inputs.tables import altered
from qocba_lib.model.solving import leads, solve
from qocba_lib.numerics.arrays import Floats, Ints, Mask

RISK = 0.05
SAFETY = 1.5  # The screen is linear, so it clears only a gap of this many times its reach.
PLAIN = 3  # A gap of this many times its reach needs no full test.
WORK = 3 * 10**6  # Full tests, times the entries of the transitions: a few seconds.
LARGEST = 10**9  # States² × actions. The screen takes a solve for each state.
SHARE = 0.75  # Of a normal half-width. An unseen outcome that could do more calls for a caution.
NEGLIGIBLE = 0.005  # A share of the range of the Q-values. It spares quantities that have no noise.
TOO_THIN = "These data are too thin for large-sample intervals, which may be far too narrow."


def bonferroni(rivals: Mask, risk: float = RISK) -> float:
    """The z at which the intervals of all the gaps cover together, but for this risk."""
    return normal_quantile(1 - risk / max(int(rivals.sum()), 1))


class Verdicts:
    """The comparisons of a fit's best-looking actions with their rivals, as (S, A) tables."""

    def __init__(self, likelihood: Likelihood) -> None:
        if likelihood.size > LARGEST:
            raise ValueError(
                f"A verdict for every state is too much work here: states² × actions is "
                f"{likelihood.size:,}, and the limit is {LARGEST:,}. For the gap between two "
                "actions, use fit.gap(state, a, b).interval()."
            )
        self.likelihood, self.model, values = likelihood, likelihood.model, likelihood.values
        self.chosen = np.arange(self.model.n_states), values.policy.argmax(axis=1)
        self.rivals = self.model.playable & (values.policy == 0)
        self.gaps = leads(self.model, values.q, values.v, self.chosen[1])
        self._tested: dict[float, Floats] = {}  # Lower bounds by threshold; NaN until needed.
        self._reaches: dict[float, Floats] = {}

    def threshold(self, risk: float = RISK) -> float:
        return bonferroni(self.rivals, risk)

    def standing(self, z: float, tolerance: float = 0.0) -> Mask:
        """The rivals that may be better, by `tolerance` or more.

        A cheap screen goes first. Unless it finds a gap to be far beyond doubt, the full test
        follows. A large model has time for only a few, which go to the screen's closest calls.
        The other rivals stand unless the screen cleared them.
        """
        margins, reach = self.gaps + tolerance, self.reach(z)
        standing = self.rivals & (margins <= SAFETY * reach)
        pairs = np.argwhere(self.rivals & (margins > 0) & (margins < PLAIN * reach))
        pairs = pairs[np.isfinite(reach[*pairs.T])]
        closeness = np.abs(margins[*pairs.T] / reach[*pairs.T] - SAFETY)
        pairs = pairs[np.argsort(closeness, kind="stable")[: WORK // self.likelihood.size]]
        standing[*pairs.T] = self.full_test(pairs, z) + tolerance <= 0
        return standing

    def doubtful(self, z: float, tolerance: float) -> Mask:
        """(S,): a quick sign that a rival stands. Its gap is at most z/2 standard errors."""
        close = self.gaps + tolerance <= z / 2 * self.standard_errors()
        return np.any(self.rivals & close, axis=1)

    def lower_bounds(self, pairs: Ints, z: float) -> Floats:
        """To show to the user: the `full_test`'s, or the screen's if that would be too slow."""
        if len(pairs) * self.likelihood.size <= WORK:
            return self.full_test(pairs, z)
        return (self.gaps - SAFETY * self.reach(z))[*pairs.T]

    def full_test(self, pairs: Ints, z: float) -> Floats:
        """The least gap to each of these rivals, (k, 2), in any of the models."""
        if z not in self._tested:
            self._tested[z] = np.where(self.unbounded, -np.inf, np.nan)
        least = self._tested[z]
        new = pairs[np.isnan(least[*pairs.T])]
        with progress(len(new), "comparison") as bar:
            for part in self.likelihood.pieces(len(new)):
                states, rivals = new[part].T
                on_q = gap_coefficients(self.gaps.shape, states, rivals, self.chosen[1][states])
                least[states, rivals] = -self.likelihood.highest(on_q, 0 * on_q[..., 0], z)
                bar.update(len(states))
        return least[*pairs.T]

    def reach(self, z: float) -> Floats:
        """The screen: about how far each gap could fall."""
        if z not in self._reaches:
            hopeless = self.unbounded[self.rivals].all()
            self._reaches[z] = np.where(self.rivals, np.inf, 0) if hopeless else self._reach(z)
        return self._reaches[z]

    def _reach(self, z: float) -> Floats:
        """A share t of the deviance moves a gap by √t × z standard errors.

        The rest moves it by (1 − t) × the worst one unseen outcome. To the best such sum we add the
        bias correction, and the gain from changing the policy elsewhere: the value of an MDP that
        pays each rival what it might win by.
        """
        model, (se, unseen) = self.model, self.risks(z)
        noise = z * se
        root = np.divide(noise, 2 * unseen, out=np.ones(noise.shape), where=noise < 2 * unseen)
        reach = root * noise + (1 - root**2) * unseen
        known = np.isfinite(reach)
        gains = np.where(self.rivals & known, reach - self.gaps, 0)
        if gains.max() > 0:
            gain = solve(altered(model, rewards=gains, allowed=model.allowed & known)).v
            reach += model.discount * (model.ahead(gain) - gain.min())
        bias = self.likelihood.later_optimism
        return reach + np.maximum(bias[self.chosen][:, None] - bias, 0)

    def standard_errors(self) -> Floats:
        """Theorem 1's, for the gaps."""
        normal = self.likelihood.normal
        variances = normal.grouping.gap_variances(normal.sensitivity)
        return np.where(self.unbounded, np.inf, np.sqrt(variances))

    def risks(self, z: float) -> tuple[Floats, Floats]:
        """The standard errors as Student's t would widen them, and the most that an unseen outcome
        at any one pair could move each gap. One pass over the occupancies serves both.
        """
        likelihood, normal = self.likelihood, self.likelihood.normal
        sizes = likelihood.evidence.unseen_sizes(likelihood.values.v) * self.model.playable
        worst = sizes * unseen_limit(z) / np.maximum(likelihood.data.visits, 1)
        by_state = worst[self.chosen]

        def blocks() -> Iterator[tuple[Ints, Floats]]:
            for states, x in normal.sensitivity.gap_blocks():
                np.maximum(worst, np.abs(x * by_state[states]).max(axis=2), out=worst)
                yield states, x

        noise = np.maximum(likelihood.noise + likelihood.evidence.added_noise(z), 0)
        variances = normal.grouping.summed_over(normal.sensitivity, blocks(), noise)
        return np.where(self.unbounded, np.inf, np.sqrt(variances)), worst * self.rivals

    @cached_property
    def unbounded(self) -> Mask:
        """The gaps that could be anything."""
        sensitivity, unknown = self.likelihood.normal.sensitivity, self.likelihood.unknown
        return self.rivals & (unknown | sensitivity.gaps_relying_on(unknown[self.chosen]))


def range_assumed(likelihood: Likelihood) -> list[str]:
    """A sentence, if some pair has always paid the same, and so hides what else it could pay."""
    data, evidence = likelihood.data, likelihood.evidence
    constant = constant_pairs(data) & likelihood.used
    if likelihood.assumed.reward_range is not None or not constant.any():
        return []
    means, (below, above) = likelihood.model.mean_rewards[constant], evidence.room[:, constant]
    return [
        f"Rewards not yet seen are assumed to lie between {np.min(means - below):z.4g} and "
        f"{np.max(means + above):z.4g}; if a step can pay more or less, pass reward_range=(low, "
        f"high). These pairs have always paid the same: {data.listing(constant)}."
    ]


class LikelihoodJudge:
    """What a fit asks of its verdicts. Nothing is computed until it does."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.feasible = likelihood, likelihood.size <= LARGEST

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        return optimism_caveats(self.likelihood.normal) if self.likelihood.optimal else ()

    @cached_property
    def verdicts(self) -> Verdicts:
        return Verdicts(self.likelihood)

    def standing(self) -> Mask:
        return self.verdicts.standing(self.verdicts.threshold())

    def without_data(self) -> Mask:
        return ~self.likelihood.data.terminal

    def gap_bounds(self, pairs: Ints) -> Floats:
        return self.verdicts.lower_bounds(pairs, self.verdicts.threshold())

    def cautions(self, method: str, cure: str = 'Use method="likelihood".') -> list[str]:
        likelihood, lines = self.likelihood, []
        unbounded = (likelihood.unknown & (likelihood.data.visits > 0)).any()
        if unbounded and (likelihood.optimal or method == likelihood.name):
            lines.append(
                "An untried pair may pay anything, so any value that could depend on one is "
                "unbounded. Try those pairs, rule out the moves that lead there with support=, or "
                'pass unvisited="exclude".'
            )
        if method != likelihood.name and self._too_thin():
            lines.append(f"{TOO_THIN} {cure}")
        return lines + range_assumed(likelihood)

    def _too_thin(self) -> bool:
        """Whether a pair has few visits, or one unseen outcome could move χ or a gap as noise can.

        This is a sign, and no test: normal intervals can also fail near a tie, with ample data.
        """
        verdicts, likelihood, z = self.verdicts, self.likelihood, normal_quantile(0.95)
        normal, values, visits = likelihood.normal, likelihood.values, likelihood.data.visits
        if (
            visits[likelihood.used & ((visits > 0) | (not likelihood.assumed.exclude))] < FEW_VISITS
        ).any():
            return True
        chi = likelihood.model.start[None, :, None] * normal.sensitivity.policy
        sizes = likelihood.evidence.unseen_sizes(values.v) * normal.sensitivity.occupancy(chi)
        unseen = [(sizes * unseen_limit(z) / np.maximum(visits, 1)).max()]
        ses = [np.sqrt(normal.grouping.variance(normal.sensitivity.influence(chi)))]
        if likelihood.optimal:
            unseen.append(verdicts.risks(z)[1].ravel())
            ses.append(verdicts.standard_errors().ravel())
        floor = NEGLIGIBLE * np.ptp(values.q[likelihood.model.playable])
        return bool((np.hstack(unseen) > np.maximum(SHARE * z * np.hstack(ses), floor)).any())
