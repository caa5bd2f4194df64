"""The filter's model in statsmodels, on evenly spaced dates: an independent likelihood and fit."""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel


class PricingErrors(MLEModel):
    """Only the series listed in `erring` have a pricing error, and so a second state."""

    def __init__(self, log_prices, step, erring, prior_mean, prior_variance):
        self.n, self.step, self.erring = log_prices.shape[1], step, list(erring)
        self.prior_mean, self.prior_variance = prior_mean, prior_variance
        states = self.n + len(self.erring)
        super().__init__(log_prices, k_states=states)
        self["design"] = np.hstack([np.eye(self.n), np.eye(self.n)[:, self.erring]])
        self["selection"] = np.eye(states)
        # The shortcut for a steady state has an absolute tolerance, too loose for daily variances.
        self.ssm.tolerance = 0

    def pack(self, model):
        """A vector for the optimizer, with entries of like size, from jaxhedge's parameters."""
        return np.concatenate(
            [
                np.linalg.cholesky(model.covariance)[np.tril_indices(self.n)],
                model.drift,
                np.sqrt(model.noise_variance / self.step),
                np.log(model.reversion[self.erring]) / 10,
                np.sqrt(model.error_variance[self.erring]),
            ]
        )

    def update(self, params, **options):
        params, n = super().update(params, **options), self.n
        cuts = np.cumsum([n * (n + 1) // 2, n, n, len(self.erring)])
        triangle, drift, noise, log_rate, error = np.split(params, cuts)
        root = np.zeros((n, n), params.dtype)
        root[np.tril_indices(n)] = triangle
        decay = np.exp(-np.exp(10 * log_rate) * self.step)
        shocks = np.diag(np.concatenate([np.zeros(n), error**2 * (1 - decay**2)]))
        shocks[:n, :n] = root @ root.T * self.step
        self["state_cov"] = shocks
        self["transition"] = np.diag(np.concatenate([np.ones(n), decay]))
        self["state_intercept"] = np.concatenate([drift * self.step, 0 * decay])[:, None]
        self["obs_cov"] = np.diag(noise**2 * self.step)
        self.ssm.initialize_known(
            np.concatenate([self.prior_mean, 0 * decay]),
            np.diag(np.concatenate([self.prior_variance, error**2])),
        )
