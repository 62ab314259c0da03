"""The conditional likelihood and what is computed from it, on arrays alone.

Every array has an axis of replicates, so a single fit is a batch of one. With `n` days, `B` replicates and `p`
columns: counts are `(n, B)`, columns are `(n, B, p)` or, when shared, `(n, 1, p)`, and coefficients are `(B, p)`.
"""
