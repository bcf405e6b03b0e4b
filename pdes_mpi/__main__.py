import sys

from pdes_mpi.cli import main

if __name__ == "__main__":
    sys.exit(main())
