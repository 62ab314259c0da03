"""A design turns the calendar into matched sets."""

from envcc.referents.design import Design
from envcc.referents.spaced import SemiSymmetric, SymmetricBidirectional, Unidirectional
from envcc.referents.stratified import FullStratum, TimeStratified

__all__ = ["Design", "FullStratum", "SemiSymmetric", "SymmetricBidirectional", "TimeStratified", "Unidirectional"]
