"""`python -m resilspec.workflows` is the command too."""

import sys

from resilspec.workflows.cli import main

if __name__ == "__main__":
    sys.exit(main())
