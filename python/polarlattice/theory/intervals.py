"""Confidence intervals of error rates."""


def clopper_pearson(errors: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact two-sided interval of a binomial probability (Clopper and Pearson, 1934).

    >>> [round(end, 4) for end in clopper_pearson(0, 100)]
    [0.0, 0.0362]
    """
    from scipy.special import betaincinv

    if not 0 < confidence < 1:
        raise ValueError(f"confidence={confidence} must lie between 0 and 1, such as 0.95")
    right, tail = trials - errors, (1 - confidence) / 2
    low = betaincinv(errors, right + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, right, 1 - tail) if right else 1.0
    return float(low), float(high)
