"""The paper of Zhu, Dong and Lam, on plain arrays, to be read from top to bottom.

Each function stands word for word in the chapter that its docstring names, which derives it.
Nothing here checks its input or hurries. `import qocba_lib as qo` does both, and is tested
against this file.

There are S states and A ≥ 2 actions, and every action is allowed in every state.

    P          (S, A, S)  P[s, a, t] is the chance that action a leads from state s to state t.
    R          (S, A)     The mean reward μ. It is (S, A, S) if it depends on the next state.
    variances  (S, A)     The reward's variance, or (S, A, S) for its variance given the next state.
    discount              γ, below 1.
    policy     (S, A)     π: the chance of each action in each state.
    w          (S, A)     The share of the steps that each pair gets. All are positive.
    rho        (S,)       ρ: the distribution of the first state. All are positive.

Where the pairs form a vector, (s, a) is entry sA + a. A covariance is that of √n times an error,
in the limit of many steps n. Where the formulas differ from the printed ones, docs/errata.md
says why.

A pump is working or broken, and we leave it or service it. What is each choice worth, and how
large are the standard errors after 10,000 steps of tossing a coin?

>>> P = np.array([[[0.5, 0.5], [1, 0]], [[0, 1], [1, 0]]])
>>> R, variances = np.array([[3, 1], [0, -1]]), np.ones((2, 2))
>>> solve(P, R, 0.5)
array([[4.4, 3.2],
       [0.6, 1.2]])
>>> w = stationary(P, policy=np.full((2, 2), 0.5))
>>> np.sqrt(np.diag(q_covariance(P, R, variances, 0.5, w)) / 10_000).round(3)
array([0.037, 0.025, 0.03 , 0.034])

Q-OCBA finds the best actions without seeing the model. It needs only a way to take a step.

>>> rng = np.random.default_rng(0)
>>> def step(s, a):
...     return rng.normal(R[s, a], 1), rng.choice(2, p=P[s, a])
>>> q, diary = q_ocba(step, S=2, A=2, discount=0.5, batches=[500] * 4, rng=rng)
>>> q.argmax(axis=1)
array([0, 1])
"""

import itertools
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import linprog

Array = NDArray[Any]
Diary = list[tuple[int, int, float, int]]  # Each step's state, action, reward and next state.


# Solving a known model


def expect(P: Array, table: Array) -> Array:
    """Chapter 1: the mean of a table over the next state, (S, A), if it depends on that."""
    return (P * table).sum(axis=2) if table.ndim == 3 else table


def evaluate_actions(P: Array, R: Array, discount: float, actions: Array) -> Array:
    """Chapter 1: the values V, (S,), of always taking actions[s] in state s."""
    states = np.arange(len(P))
    P_pi, mu_pi = P[states, actions], expect(P, R)[states, actions]
    return np.linalg.solve(np.eye(len(P)) - discount * P_pi, mu_pi)


def look_ahead(P: Array, R: Array, discount: float, v: Array) -> Array:
    """Chapter 1: μ + γPv, (S, A), the worth of each pair if the next states are worth v."""
    return expect(P, R) + discount * P @ v


def value_iteration(P: Array, R: Array, discount: float, rounds: int) -> Array:
    """Chapter 1: the tables 0, T0, TT0, ..., (rounds + 1, S, A), which tend to Q."""
    tables = [np.zeros(P.shape[:2])]
    for _ in range(rounds):
        tables.append(look_ahead(P, R, discount, tables[-1].max(axis=1)))
    return np.array(tables)


def solve(P: Array, R: Array, discount: float) -> Array:
    """Chapter 1: the optimal Q-values, (S, A), by policy iteration."""
    v = evaluate_actions(P, R, discount, np.zeros(len(P), dtype=int))
    while True:
        q = look_ahead(P, R, discount, v)
        improved = evaluate_actions(P, R, discount, q.argmax(axis=1))
        if not improved.sum() > v.sum():  # No value rose.
            return q
        v = improved


# Learning a model from one trajectory


def tally(diary: Diary, S: int, A: int) -> tuple[Array, Array, Array]:
    """Chapter 2: each move's count, and the mean and variance of its rewards, each (S, A, S)."""
    counts, totals, squares = np.zeros((3, S, A, S))
    for s, a, reward, t in diary:
        counts[s, a, t] += 1
        totals[s, a, t] += reward
    means = totals / np.maximum(counts, 1)
    for s, a, reward, t in diary:
        squares[s, a, t] += (reward - means[s, a, t]) ** 2
    return counts, means, squares / np.maximum(counts, 1)


def fitted_model(counts: Array, means: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Chapter 2: the estimates of P, R and the variances from a tally, each (S, A, S)."""
    visits = counts.sum(axis=2, keepdims=True)
    tried = visits > 0  # Any other pair leads anywhere, with a reward of mean 0 and variance 1.
    P = np.where(tried, counts / np.maximum(visits, 1), 1 / len(counts))
    return P, np.where(tried, means, 0), np.where(tried, variances, 1)


def state_chain(P: Array, policy: Array) -> Array:
    """Chapter 2: P_π, (S, S), the chances of moving from state to state under a policy."""
    return (policy[:, :, None] * P).sum(axis=1)


def stationary(P: Array, policy: Array) -> Array:
    """Chapter 2: the visit frequencies w, (S, A), of a policy that meets Assumption 3."""
    S = len(P)
    balance = state_chain(P, policy).T - np.eye(S)  # Arrivals minus departures, for each state.
    balance[-1] = 1  # The last equation follows from the others. Ask for a total of 1 instead.
    shares = np.linalg.solve(balance, np.eye(S)[-1])
    return shares[:, None] * policy


# Theorem 1: the errors of the Q-values


def greedy(q: Array) -> Array:
    """Chapter 3: the policy, (S, A), that takes the action with the largest q in each state."""
    return np.eye(q.shape[1])[q.argmax(axis=1)]


def influence_matrix(P: Array, discount: float, policy: Array) -> Array:
    """Chapter 3: M = (I − γP̃)⁻¹, (SA, SA), when this policy chooses the next action."""
    P_tilde = (P[:, :, :, None] * policy).reshape(policy.size, policy.size)
    return np.linalg.inv(np.eye(policy.size) - discount * P_tilde)


def residuals(P: Array, R: Array, discount: float, v: Array) -> Array:
    """Chapter 3: how far each next state moves the mean of r + γv(s'), (S, A, S)."""
    targets = np.atleast_3d(R) + discount * v
    return targets - expect(P, targets)[:, :, None]


def noise(P: Array, R: Array, variances: Array, discount: float, v: Array) -> Array:
    """Chapter 3: ν = Var(r + γv(s')) for each pair, (S, A)."""
    return expect(P, variances) + expect(P, residuals(P, R, discount, v) ** 2)


def q_covariance(P: Array, R: Array, variances: Array, discount: float, w: Array) -> Array:
    """Theorem 1, chapter 3: Σ, (SA, SA), the covariance of Q̂ when no best actions tie."""
    q = solve(P, R, discount)
    M = influence_matrix(P, discount, greedy(q))
    nu = noise(P, R, variances, discount, q.max(axis=1))
    return M @ np.diag((nu / w).ravel()) @ M.T


# Corollaries 1 and 2: the errors of the values


def resolvent(P: Array, discount: float, policy: Array) -> Array:
    """Chapter 4: (I − γP_π)⁻¹, (S, S), the discounted visits from each state to each."""
    return np.linalg.inv(np.eye(len(P)) - discount * state_chain(P, policy))


def evaluate(P: Array, R: Array, discount: float, policy: Array) -> Array:
    """Chapter 4: the values V^π, (S,), of a policy that may choose at random."""
    return resolvent(P, discount, policy) @ (policy * expect(P, R)).sum(axis=1)


def policy_covariance(
    P: Array, R: Array, variances: Array, discount: float, w: Array, policy: Array
) -> Array:
    """Corollary 2, chapter 4: Σ_V^π, (S, S), the covariance of a given policy's values."""
    nu = noise(P, R, variances, discount, evaluate(P, R, discount, policy))
    D = (policy**2 * nu / w).sum(axis=1)
    visits = resolvent(P, discount, policy)
    return visits @ np.diag(D) @ visits.T


def v_covariance(P: Array, R: Array, variances: Array, discount: float, w: Array) -> Array:
    """Corollary 1, chapter 4: Σ_V, (S, S), the covariance of V̂*. The variance of χ̂* is ρᵀΣ_V ρ."""
    return policy_covariance(P, R, variances, discount, w, greedy(solve(P, R, discount)))


# Theorem 2: tied actions


def value_map(P: Array, discount: float, actions: Array) -> Array:
    """Chapter 5: G, (S, SA), which turns rewards into the values of always taking these actions."""
    S, A, _ = P.shape
    picks = np.eye(S * A)[np.arange(S) * A + actions]  # The S pairs that the policy uses.
    return resolvent(P, discount, np.eye(A)[actions]) @ picks


def tie_limit(
    P: Array, R: Array, variances: Array, discount: float, w: Array, draws: int, rng: Generator
) -> Array:
    """Theorem 2, chapter 5: draws of Φ(Z), (draws, S), the limit of √n (V̂* − V*)."""
    q = solve(P, R, discount)
    v = q.max(axis=1)
    optimal = v[:, None] - q <= 1e-10 * np.abs(q).max()  # A tie holds only up to rounding.
    policies = itertools.product(*map(np.flatnonzero, optimal))
    sd = np.sqrt(noise(P, R, variances, discount, v) / w).ravel()
    Z = sd * rng.standard_normal((draws, w.size))
    return np.max([Z @ value_map(P, discount, np.array(k)).T for k in policies], axis=0)


# Theorem 3: a budget. The costs and their variances have the shapes that the rewards may have.


def solve_constrained(
    P: Array, R: Array, costs: Array, discount: float, rho: Array, budget: float
) -> Array:
    """Chapter 6: the best policy, (S, A), whose expected discounted cost is within the budget."""
    S, A, _ = P.shape
    flow = (np.repeat(np.eye(S), A, axis=0) - discount * P.reshape(S * A, S)).T
    mu, mu_C = expect(P, R).ravel(), expect(P, costs).ravel()
    x = linprog(-mu, A_ub=[mu_C], b_ub=[budget], A_eq=flow, b_eq=rho).x.reshape(S, A).clip(0)
    return x / x.sum(axis=1, keepdims=True)


def shadow_price(P: Array, R: Array, costs: Array, discount: float, policy: Array) -> float:
    """Chapter 6: λ = g_V / g_L at the best policy's split, or 0 if it has none."""
    s_r = policy.max(axis=1).argmin()
    if policy[s_r].max() == 1:
        return 0.0
    a_1, a_2 = np.flatnonzero(policy[s_r])  # The ratio is the same in either order.
    q_V = look_ahead(P, R, discount, evaluate(P, R, discount, policy))
    q_L = look_ahead(P, costs, discount, evaluate(P, costs, discount, policy))
    return (q_V[s_r, a_1] - q_V[s_r, a_2]) / (q_L[s_r, a_1] - q_L[s_r, a_2])


def constrained_jacobians(
    P: Array, R: Array, costs: Array, discount: float, rho: Array, policy: Array
) -> tuple[Array, Array]:
    """Chapter 6: J_V and J_L, each (S, SA), which carry the one-step errors to V̂*."""
    visits = resolvent(P, discount, policy)
    y, s_r = rho @ visits, policy.max(axis=1).argmin()
    J_V = (visits[:, :, None] * policy).reshape(len(P), policy.size)
    price = shadow_price(P, R, costs, discount, policy)
    return J_V, -price * np.outer(visits[:, s_r] / y[s_r], rho @ J_V)


def joint_noise(
    P: Array,
    R: Array,
    variances: Array,
    costs: Array,
    cost_variances: Array,
    discount: float,
    policy: Array,
) -> tuple[Array, Array, Array]:
    """Chapter 6: Var(r + γV(s')), Var(cost + γL(s')) and their covariance, each (S, A)."""
    V, L = evaluate(P, R, discount, policy), evaluate(P, costs, discount, policy)
    nu_V, nu_L = noise(P, R, variances, discount, V), noise(P, costs, cost_variances, discount, L)
    return nu_V, nu_L, expect(P, residuals(P, R, discount, V) * residuals(P, costs, discount, L))


def constrained_covariance(
    P: Array,
    R: Array,
    variances: Array,
    costs: Array,
    cost_variances: Array,
    discount: float,
    rho: Array,
    budget: float,
    w: Array,
) -> Array:
    """Theorem 3, chapter 6: Σ_c, (S, S), the covariance of V̂* when the budget is at no kink."""
    policy = solve_constrained(P, R, costs, discount, rho, budget)
    J_V, J_L = constrained_jacobians(P, R, costs, discount, rho, policy)
    noises = joint_noise(P, R, variances, costs, cost_variances, discount, policy)
    C_VV, C_LL, C_VL = (np.diag((nu / w).ravel()) for nu in noises)
    return J_V @ C_VV @ J_V.T + J_L @ C_LL @ J_L.T + J_V @ C_VL @ J_L.T + J_L @ C_VL @ J_V.T


# Lemma 1: the shares that a walker can have, when every state can be reached from every other


def flow_matrix(P: Array) -> Array:
    """Lemma 1, chapter 8: the (S, SA) matrix that turns w into arrivals minus departures."""
    S, A, _ = P.shape
    arrivals, departures = P.reshape(S * A, S).T, np.repeat(np.eye(S), A, axis=1)
    return arrivals - departures


def policy_of(w: Array) -> Array:
    """Lemma 1, chapter 8: π_w, (S, A). Its frequencies are w, if w balances the flow."""
    return w / w.sum(axis=1, keepdims=True)


def chi_costs(P: Array, R: Array, variances: Array, discount: float, rho: Array) -> Array:
    """Chapter 8: the costs c, (S, A), for which the variance of χ̂* is the sum of c / w."""
    q = solve(P, R, discount)
    x = (rho @ resolvent(P, discount, greedy(q)))[:, None] * greedy(q)  # Discounted uses.
    return x**2 * noise(P, R, variances, discount, q.max(axis=1))


# Algorithm 1: Q-OCBA


def comparison_costs(P: Array, R: Array, variances: Array, discount: float) -> Array:
    """Chapter 9: the costs c, (S(A − 1), SA), with a row for each action that is not the best."""
    q = solve(P, R, discount)
    v, best = q.max(axis=1), q.argmax(axis=1)
    M = influence_matrix(P, discount, greedy(q)).reshape(*q.shape, q.size)
    s, rival = np.nonzero(greedy(q) == 0)
    H = M[s, best[s]] - M[s, rival]
    gaps = np.maximum(v[s] - q[s, rival], 1e-9)  # At a tie the costs are huge, but finite.
    return H**2 * noise(P, R, variances, discount, v).ravel() / gaps[:, None] ** 2


def best_shares(c: Array, P: Array, floor: float = 1e-6) -> Array:
    """Chapter 9: the admissible w, (S, A), that minimises the largest entry of c @ (1 / w)."""
    roots = np.sqrt(c.max(axis=0) / c.max()) + 0.01
    guess = roots / roots.sum()
    for _ in range(2):  # A solver is accurate near 1, so it finds w as multiples x of a guess.
        x = cp.Variable(len(guess))
        w, scaled = cp.multiply(guess, x), c / guess / (c @ (1 / guess)).max()
        rules = [flow_matrix(P) @ w == 0, cp.sum(w) == 1, w >= floor]
        cp.Problem(cp.Minimize(cp.max(scaled @ cp.inv_pos(x))), rules).solve(solver=cp.CLARABEL)
        guess = guess * x.value
    return guess.reshape(P.shape[:2])


def next_policy(
    counts: Array,
    means: Array,
    variances: Array,
    discount: float,
    clip: tuple[float, float] = (0.01, 10_000),
) -> Array:
    """Chapter 9: the policy, (S, A), that Q-OCBA plans from the tally of its steps so far."""
    c = comparison_costs(*fitted_model(counts, means, variances), discount)
    smoothed = counts + 0.1 / len(counts)  # For the flow equations alone.
    rows = smoothed / smoothed.sum(axis=2, keepdims=True)
    return policy_of(best_shares(np.clip(c, *clip), rows))


def q_ocba(
    step: Callable[[int, int], tuple[float, int]],
    S: int,
    A: int,
    discount: float,
    batches: list[int],
    rng: Generator,
    state: int = 0,
) -> tuple[Array, Diary]:
    """Algorithm 1, chapter 9: Q̂, (S, A), and the diary. step(s, a) gives a reward and a state."""
    diary: Diary = []
    for size in batches:
        policy = next_policy(*tally(diary, S, A), discount) if diary else np.full((S, A), 1 / A)
        for _ in range(size):
            action = rng.choice(A, p=policy[state])
            reward, next_state = step(state, action)
            diary.append((state, action, reward, next_state))
            state = next_state
    P, R, _variances = fitted_model(*tally(diary, S, A))
    return solve(P, R, discount), diary


# Theorem 5: anchors. They are K of the states, and G, (S, K), averages them to fill in the rest.


def anchor_sweep(P: Array, R: Array, discount: float, anchors: Array, G: Array, q: Array) -> Array:
    """Chapter 12: G T₀ q, (S, A). Back up the K anchors, and fill in the rest by G, (S, K)."""
    return G @ look_ahead(P[anchors], R[anchors], discount, q.max(axis=1))


def anchor_solve(P: Array, R: Array, discount: float, anchors: Array, G: Array) -> Array:
    """Chapter 12: Q^M, (S, A), the fixed point of the sweep when G is an averager."""
    q = np.zeros(P.shape[:2])
    for _ in range(round(30 / (1 - discount))):  # Enough to shrink any error by exp(30).
        q = anchor_sweep(P, R, discount, anchors, G, q)
    return q


def anchor_influences(P: Array, discount: float, anchors: Array, spread: Array, q: Array) -> Array:
    """Chapter 12: B, (SA, KA), at the fixed point q. `spread` is the larger G, of B's shape."""
    P_tilde = (P[anchors][:, :, :, None] * greedy(q)).reshape(-1, q.size)
    return np.linalg.solve(np.eye(q.size) - discount * spread @ P_tilde, spread)


def anchor_covariance(
    P: Array, R: Array, variances: Array, discount: float, w: Array, anchors: Array, G: Array
) -> Array:
    """Theorem 5, chapter 12: Σ^M, (SA, SA), the covariance of Q̂^M about Q^M, and not about Q."""
    q = anchor_solve(P, R, discount, anchors, G)
    B = anchor_influences(P, discount, anchors, np.kron(G, np.eye(q.shape[1])), q)
    nu = noise(P, R, variances, discount, q.max(axis=1))
    return B @ np.diag((nu[anchors] / w[anchors]).ravel()) @ B.T


# Theorem 6: features. phi and phi_mu are (S, A, features), and psi is (S, features).


def gram(f: Array, g: Array, weights: Array) -> Array:
    """Chapter 13: the sum over pairs of weight × f gᵀ, for features of shape (S, A, any)."""
    return np.einsum("sa,sai,saj->ij", weights, f, g)


def kernel_fit(
    counts: Array, means: Array, phi: Array, psi: Array, phi_mu: Array
) -> tuple[Array, Array]:
    """Chapter 13: P̂^K, (S, A, S), and μ̂^K, (S, A), by least squares on a tally."""
    visits = counts.sum(axis=2)
    paid = np.einsum("sat,sai->i", counts * means, phi_mu)
    theta = np.linalg.solve(gram(phi_mu, phi_mu, visits), paid)
    seen = np.einsum("sat,sai,tj->ij", counts, phi, psi)
    C = np.linalg.solve(gram(phi, phi, visits), seen) @ np.linalg.pinv(psi.T @ psi)
    return phi @ C @ psi.T, phi_mu @ theta


def sandwich(f: Array, g: Array, nu: Array, w: Array) -> Array:
    """Chapter 13: the covariance, (SA, SA), of two fits whose residuals have covariance ν."""
    left = f.reshape(w.size, -1) @ np.linalg.inv(gram(f, f, w))
    right = g.reshape(w.size, -1) @ np.linalg.inv(gram(g, g, w))
    return left @ gram(f, g, w * nu) @ right.T


def projection(psi: Array) -> Array:
    """Chapter 13: Π, (S, S), which gives the nearest blend of the columns of psi."""
    return psi @ np.linalg.pinv(psi.T @ psi) @ psi.T


def reward_covariance(P: Array, R: Array, variances: Array, w: Array, phi_mu: Array) -> Array:
    """Lemma 3, chapter 13: the covariance, (SA, SA), of μ̂^K when the features are right."""
    sigma_R2 = noise(P, R, variances, 0, np.zeros(len(P)))  # With no future, only r varies.
    return sandwich(phi_mu, phi_mu, sigma_R2, w)


def transition_covariance(P: Array, z: Array, w: Array, phi: Array, psi: Array) -> Array:
    """Lemma 2, chapter 13: the covariance, (SA, SA), of P̂^K z when the features are right."""
    seen = projection(psi) @ z
    return sandwich(phi, phi, P @ seen**2 - (P @ seen) ** 2, w)


def kernel_covariance(
    P: Array,
    R: Array,
    variances: Array,
    discount: float,
    w: Array,
    phi: Array,
    psi: Array,
    phi_mu: Array,
) -> Array:
    """Theorem 6, chapter 13: Σ^K, (SA, SA), the covariance of Q̂^K when the features are right."""
    q = solve(P, R, discount)
    M, v = influence_matrix(P, discount, greedy(q)), q.max(axis=1)
    of_rewards = reward_covariance(P, R, variances, w, phi_mu)
    of_moves = transition_covariance(P, v, w, phi, psi)
    r_residual = residuals(P, R, 0, v)  # The reward's alone, which is 0 under Assumption 1.
    cross = sandwich(phi_mu, phi, expect(P, r_residual * (projection(psi) @ v)), w)
    return M @ (of_rewards + discount**2 * of_moves + discount * (cross + cross.T)) @ M.T
