"""What may be wrong with a fit to a series, and the exposure's answer under each remedy."""
