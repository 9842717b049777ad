"""Selection along the lasso path."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from krigbench import Selection, register
from krigbench.plugin import Candidates, Score, TrendFit, Update
from krigbench_plugins.selection.prior import effect_covariances, effect_variances


@register("selection", "lasso")
@dataclass(frozen=True, kw_only=True)
class Lasso(Selection):
    """Follow the exact lasso path, and refit each set of terms on it without shrinkage.

    It minimises ½‖L⁻¹(y − μ − Uβ)‖² + λ·Σ|βᵢ|/sᵢ for falling λ. sᵢ is the candidate's prior
    standard deviation, which carries effect hierarchy into the penalty.
    """

    # The path belongs to one θ.
    reestimate: Literal["never", "end"] = "end"

    def path(
        self, fit: TrendFit, pool: Candidates, score: Score, update: Update
    ) -> Iterator[TrendFit]:
        gls, constant = fit.base.gls, fit.Q
        scale = np.sqrt(pool.products(effect_variances(effect_covariances(fit.base, pool.degree))))
        pull = scale * pool.dot(fit.alpha)
        if not pull.any():
            return
        active: list[int] = []
        beta, penalty = np.empty(0), np.abs(pull).max()
        event, barred = int(np.abs(pull).argmax()), np.zeros(len(pull), bool)
        while penalty > 0:
            if event in active:
                beta = np.delete(beta, active.index(event))
                active.remove(event)
                yield (fit := TrendFit.of(fit.base, [pool.terms[index] for index in active]))
            elif grown := fit.add(pool.terms[event]):
                beta, active = np.append(beta, 0.0), [*active, event]
                yield (fit := grown)
            else:
                barred[event] = True
            if not active:
                return
            columns = gls.whiten(fit.F[:, 1:]) * scale[active]
            basis, triangle = np.linalg.qr(columns - constant @ (constant.T @ columns))
            half = np.linalg.solve(triangle.T, np.sign(pull[active]))
            velocity = np.linalg.solve(triangle, half)
            drift = scale * pool.dot(gls.unwhiten(basis @ half[:, None])[:, 0])
            # How far λ can fall before a candidate's pull reaches it, or a coefficient zero.
            with np.errstate(divide="ignore", invalid="ignore"):
                falls = np.array([(penalty - pull) / (1 - drift), (penalty + pull) / (1 + drift)])
                falls[:, active] = -beta / velocity
            falls[:, barred] = np.inf
            falls = np.where(falls > 1e-9 * penalty, falls, np.inf).min(axis=0)
            event = int(falls.argmin())
            fall = min(falls[event], penalty)
            beta, pull, penalty = beta + fall * velocity, pull - fall * drift, penalty - fall
