"""`python -m ecgfeat` is the `ecgfeat` command."""

from ecgfeat.cli import main

if __name__ == "__main__":
    main()
