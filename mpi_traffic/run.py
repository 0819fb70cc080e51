"""python -m mpi_traffic.run CASE ..."""

import sys

from mpi_traffic.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
