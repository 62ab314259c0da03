"""A formula becomes columns, for the data or for any history of an exposure. Nothing here is public."""
