"""`python -m pprdr` is the `pprdr` command."""

from pprdr.cli.entry import main

if __name__ == "__main__":
    main()
