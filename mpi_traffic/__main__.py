"""python -m mpi_traffic COMMAND ..."""

import sys

from mpi_traffic.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
