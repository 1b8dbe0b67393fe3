#!/usr/bin/env bash
# One large MPI solve. Submitted again, it goes on from its checkpoint.
#   sbatch --ntasks 2 scripts/batch/solve.slurm NAME OPTIONS...
# It writes NAME.json, NAME.xdmf, NAME.h5 and NAME.checkpoint.h5.
#SBATCH --job-name dualtpd
#SBATCH --time 1:00:00
# The solve ends its step before it saves, so allow for one step and the checkpoint.
#SBATCH --signal TERM@300
set -euo pipefail
name=${1:?give a name for the results, and then the options}
shift
dualtpd=${DUALTPD:-$(command -v dualtpd || echo scripts/dualtpd)}

restart=()
[ ! -f "$name.checkpoint.h5" ] || restart=(-restart "$name.checkpoint.h5")
srun "$dualtpd" -report "$name.json" -output "$name.xdmf" -checkpoint "$name.checkpoint.h5" \
  "${restart[@]}" "$@"
