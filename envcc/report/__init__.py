"""The HTML report, and the wording of results that the command line shares with it. Nothing here is public."""

__all__: list[str] = []
