#!/usr/bin/env bash
# A run that outlasts the time limit: it checkpoints and requeues itself until it is done.
#
#   slurm/submit --ntasks 16 slurm/long.sbatch runs/long --lattice 8192x8192 --pes 64 --time 1e6
#
#SBATCH --job-name=pdes-long
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
source "${PDES_SLURM_DIR:=$SLURM_SUBMIT_DIR/slurm}/site.sh"
load_modules

folder=${1:?give the output folder, then the options of the run}
shift
if [[ -e $folder/summary.json ]]; then
    command=(resume "$folder")
else
    command=(run --out "$folder" "$@")
fi

# Not every launcher passes the signal on, so the run also keeps its own watch.
left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L)
if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    command+=(--max-wall $((seconds > 600 ? seconds - 120 : seconds * 4 / 5)))
fi

"${LAUNCHER[@]}" "$PYTHON" -m pdes_mpi "${command[@]}" &
launcher=$!
trap 'was_signalled=1; kill -USR1 "$launcher" 2>/dev/null || true' USR1
was_signalled=1
while ((was_signalled)); do # a signal makes `wait` return early
    was_signalled=0 status=0
    wait "$launcher" || status=$?
done

if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
else
    exit "$status"
fi
