"""A frame and a formula become checked arrays on a calendar: sites, lags and splines."""
