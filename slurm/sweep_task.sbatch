#!/usr/bin/env bash
# One task of the job array that slurm/sweep submits. Arguments: TASKS FOLDER OPTIONS.
#
#SBATCH --job-name=pdes-sweep
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
set -euo pipefail
source "${PDES_SLURM_DIR:=$SLURM_SUBMIT_DIR/slurm}/site.sh"
load_modules

exec "${LAUNCHER[@]}" "$PYTHON" -m pdes_mpi sweep \
    --task "$SLURM_ARRAY_TASK_ID" --tasks "$1" --out "$2" "${@:3}"
