from cli.conftest import data as data
