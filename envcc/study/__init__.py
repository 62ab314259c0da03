"""A whole analysis as plain results, for the report and the command line."""
