#!/usr/bin/env bash
# A job array over a sweep. Submitted again, it runs only the cases that are missing.
#   sbatch --array 0-5 scripts/batch/sweep.slurm FOLDER OPTIONS...
# The last index is one less than what `dualtpd OPTIONS... -sweep_count` prints.
#SBATCH --job-name dualtpd-sweep
#SBATCH --time 0:30:00
#SBATCH --ntasks 1
set -euo pipefail
folder=${1:?give a folder for the results, and then the options}
shift
dualtpd=${DUALTPD:-$(command -v dualtpd || echo scripts/dualtpd)}

srun "$dualtpd" -sweep_dir "$folder" -sweep_index "${SLURM_ARRAY_TASK_ID:?submit with --array}" "$@"
