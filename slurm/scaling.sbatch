#!/usr/bin/env bash
# Strong or weak scaling of the Ising model at T_c, on N, 2N, 4N, ... of the job's ranks.
# FOLDER/scaling.csv gets a row after each run.
# Arguments: [--least N] [--dimensions 2|3] strong|weak FOLDER [SIDE [OPTIONS]].
#
#   slurm/submit --ntasks 64 slurm/scaling.sbatch strong runs/strong 8192
#   slurm/submit --ntasks 4096 slurm/scaling.sbatch --least 512 --dimensions 3 weak runs/weak 128
#
# Strong: one square or cube of that SIDE with the same PEs, so all runs have the same trajectory.
# Weak: a square or cube of that SIDE for each rank.
#
#SBATCH --job-name=pdes-scaling
#SBATCH --time=01:00:00
set -euo pipefail
[[ -e ${PDES_SLURM_DIR:=$SLURM_SUBMIT_DIR/slurm}/job.sh ]] || # plain sbatch, from elsewhere
    PDES_SLURM_DIR=$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed -n '1s|[^/]*\.sbatch.*|.|p')
source "$PDES_SLURM_DIR/job.sh"

refuse() {
    echo "scaling.sbatch: $1" >&2
    echo "usage: scaling.sbatch [--least N] [--dimensions 2|3] strong|weak FOLDER [SIDE [OPTIONS]]" >&2
    exit 2
}

# Set `grid` to the most compact cut into $1 PEs, with the most of them along the first axis.
cut_into() {
    local rest=$1 factor factors=()
    for ((factor = 2; rest > 1; factor++)); do
        while ((rest % factor == 0)); do factors=("$factor" ${factors[@]+"${factors[@]}"}) rest=$((rest / factor)); done
    done
    grid=(1 1 1) grid=("${grid[@]:0:dimensions}")
    for factor in ${factors[@]+"${factors[@]}"}; do
        grid[cut_axes - 1]=$((grid[cut_axes - 1] * factor))
        mapfile -t grid < <(printf '%s\n' "${grid[@]}" | sort -rn)
    done
}

most=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}
least=1 dimensions=2
while ((128 * least <= most)); do least=$((2 * least)); done # seven runs at most
while [[ ${1:-} == --* ]]; do
    [[ $1 != *=* ]] || set -- "${1%%=*}" "${1#*=}" "${@:2}"
    case $1 in
    --least) least=${2:-} ;;
    --dimensions) dimensions=${2:-} ;;
    *) refuse "there is no option $1. Those of pdes-mpi come after SIDE." ;;
    esac
    shift 2 || shift
done
[[ $least =~ ^[1-9][0-9]*$ && $least -le $most ]] ||
    refuse "--least must be from 1 to this job's $most ranks."
case $dimensions in
2) side=${3:-2048} temperature=2.269185 ;;
3) side=${3:-256} temperature=4.511523 ;;
*) refuse "--dimensions must be 2 or 3." ;;
esac
[[ $# -ge 2 && $1 =~ ^(strong|weak)$ ]] || refuse "give strong or weak, and a folder."
[[ $side =~ ^[1-9][0-9]*$ ]] || refuse "SIDE must be a number of sites, not $side."
kind=$1 folder=$2

cut_axes=$dimensions
[[ ! " ${*:4}" =~ \ --engine[\ =](lockstep|rejection) ]] || cut_axes=1 # these need slabs
counts=("$least")
while ((2 * counts[-1] <= most)); do counts+=($((2 * counts[-1]))); done

finished=()
for ranks in "${counts[@]}"; do
    if [[ $kind == strong ]]; then cut_into "${counts[-1]}"; else cut_into "$ranks"; fi
    lattice= pes=
    for along in "${grid[@]}"; do
        [[ $kind == strong ]] && lattice+=x$side || lattice+=x$((side * along))
        pes+=x$along
    done
    "${LAUNCHER[@]}" -n "$ranks" "$PYTHON" -m pdes_mpi run --lattice "${lattice#x}" --pes "${pes#x}" \
        --temperature "$temperature" --time 200 --seed 1 --out "$folder/$ranks" "${@:4}"
    finished+=("$ranks")
    "$PYTHON" "$PDES_SLURM_DIR/scaling_table.py" "$folder" "${finished[@]}"
done
cat "$folder/scaling.csv"
