"""`python -m resilspec.workflows` is the command too."""

from resilspec.workflows.cli import start

if __name__ == "__main__":
    start()
