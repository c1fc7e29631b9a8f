#!/usr/bin/env bash
# Run a small job through the Slurm profile on a one-node Slurm, kill one of its jobs, and check that the
# result equals the command line's. Not part of `make test`. Run it as root, after `make setup` and
#     apt-get install slurmctld slurmd slurm-client munge iproute2
set -euo pipefail

# In namespaces of its own the cluster has only a loopback interface, and no daemon outlives the script.
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" --inside
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # Slurm's look-ups need an address besides 127.0.0.1

root=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'echo "FAILED: the logs are in $work"' ERR
export PATH=$root/.venv/bin:$PATH
cp -r "$root"/{Snakefile,config,paper,profiles,resources,src,workflow} "$work"
cd "$work"

mkdir etc state spool
mount --bind etc /etc/slurm # in this namespace only. SLURM_CONF would not reach srun.
mungekey --create --keyfile "$work/munge.key"
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" --pid-file "$work/munge.pid" \
    --log-file "$work/munge.log" --seed-file "$work/munge.seed" 2>/dev/null
cat >etc/slurm.conf <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
# A job that takes more memory than it asked for is killed.
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=1
MinJobAge=3600
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=trial Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd
for _ in {1..30}; do
    [[ $(sinfo --noheader --format %T) == idle ]] && break
    sleep 1
done

python - <<'PYTHON'
import xarray as xr

field = xr.load_dataset("resources/pctm_co2.nc").co2[2::4, ::4]
field = field.assign_coords({axis: field[axis].values for axis in field.dims})
xr.concat([field, field.roll(lon=9)], "time").to_netcdf("input.nc")
PYTHON
echo 'runs: [{name: trial, input: input.nc, grid: "isea4h:6", members: 12, members_per_job: 6, slices_per_job: 1, seed: 3}]' >trial.yaml

# This Slurm has no accounting database, so jobs are followed with squeue.
timeout 900 snakemake --profile workflow/profiles/slurm --configfile trial.yaml --latency-wait 5 \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5 \
    >snakemake.log 2>&1 &
workflow=$!

victim=
while [[ -z $victim ]] && kill -0 $workflow 2>/dev/null; do
    sleep 1
    victim=$(squeue --noheader --states RUNNING --format '%i %k' | awk '/draw_run_members/ && !n++ {print $1}')
done
sleep 4
scancel --signal KILL --full "$victim"
wait $workflow

squeue --states all --sort i --format '%4i %10T %8m %6M %k'
[[ $(squeue --noheader --states all --format '%i %T' | awk '$2 != "COMPLETED" {print $1}') == "$victim" ]]
naturerun downscale input.nc -o local.nc --grid isea4h:6 --members 12 --seed 3 --quiet
python - <<'PYTHON'
import xarray as xr

xr.testing.assert_equal(xr.load_dataset("results/trial/runs/trial.nc"), xr.load_dataset("local.nc"))
PYTHON
echo "Job $victim was killed and retried, and the result equals the local run's bit for bit."
rm -rf "$work"
