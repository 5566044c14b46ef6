"""Gives lpstat's beta-binomial family its names."""

import lpstat


class BetaBinomial(lpstat.BetaBinomial):
    """Successes in `size` trials, each with probability `prob`, any two with correlation `rho`.

    The beta's shapes are a = prob (1 - rho) / rho and b = (1 - prob) (1 - rho) / rho.

    Examples
    --------
    >>> res = lpstat.fit(freq=[30, 22, 18, 14, 10, 6], null="beta_binomial", params={"size": 5})
    >>> print(res.params.round(2).to_dict())
    {'size': 5.0, 'prob': 0.34, 'rho': 0.29}
    """

    aliases = ("betabinom", "betabinomial")
