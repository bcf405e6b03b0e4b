# Your cluster's settings. Every script in this folder reads them here, and nowhere else.

# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

load_modules() {
    : # module load python openmpi
}

# The Python that has pdes-mpi. By default, the environment that scripts/start makes.
PYTHON=${PDES_PYTHON:-$PDES_SLURM_DIR/../.venv/bin/python}

# MPICH: srun -K --mpi=pmi2. Open MPI: srun -K --mpi=pmix. The library's own mpirun also works.
# -K ends the whole job when one rank fails.
read -r -a LAUNCHER <<<"${PDES_LAUNCHER:-srun -K --mpi=pmi2}"

# Compiled kernels are cached here, and shared by all nodes.
# export PDES_MPI_CACHE=$SCRATCH/cache
