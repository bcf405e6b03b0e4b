#!/usr/bin/env bash
# One run. Near the time limit it stops with a checkpoint.
#
#   slurm/submit --ntasks 64 slurm/ring.sbatch --sites 100 --delta 10 --steps 1e6 --out runs/ring
#
#SBATCH --job-name=pdes-ring
#SBATCH --ntasks=4
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@120
set -euo pipefail
source "${PDES_SLURM_DIR:=$SLURM_SUBMIT_DIR/slurm}/site.sh"
load_modules

exec "${LAUNCHER[@]}" "$PYTHON" -m pdes_mpi run "$@"
