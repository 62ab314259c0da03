"""`python -m envcc`, the same as `envcc`."""

import sys

from envcc.cli import main

if __name__ == "__main__":
    sys.exit(main())
