"""Sites are fitted apart and pooled."""

from envcc.pooling.curves import PooledCurve, pool_curves
from envcc.pooling.effects import PooledEffect, pool
from envcc.pooling.site_curve import SiteCurve
from envcc.pooling.site_files import load_sites, save_sites
from envcc.pooling.sites import by_site

__all__ = ["PooledCurve", "PooledEffect", "SiteCurve", "by_site", "load_sites", "pool", "pool_curves", "save_sites"]
