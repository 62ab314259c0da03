"""Sites are fitted apart and pooled."""

from envcc.pooling.curves import PooledCurve, pool_curves
from envcc.pooling.effects import PooledEffect, pool
from envcc.pooling.sites import by_site

__all__ = ["PooledCurve", "PooledEffect", "by_site", "pool", "pool_curves"]
