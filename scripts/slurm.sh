#!/bin/sh
# Run the job script of docs/clusters.md on a real Slurm: a time limit, a requeue and a resume.
# Needs root on Debian or Ubuntu. The daemons live in namespaces of their own, whose only network is
# the loopback, and they all end with this script.
set -eu
cd "$(dirname "$0")/.."
if [ "${1:-}" != --inside ]; then
    [ "$(id -u)" = 0 ] || { echo "femmbe: Slurm's daemons need root" >&2; exit 1; }
    if ! command -v slurmctld >/dev/null || ! command -v ip >/dev/null; then
        # The packages must not start their own services.
        if [ ! -e /usr/sbin/policy-rc.d ]; then
            printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
            chmod +x /usr/sbin/policy-rc.d
            trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        fi
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurm-wlm iproute2 >/dev/null
    fi
    unshare --net --uts --pid --fork --kill-child --mount-proc sh scripts/slurm.sh --inside
    exit
fi

place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
chmod 755 "$place"
export PATH="$PWD/.venv/bin:$PATH" SLURM_CONF="$place/slurm.conf"
awk '/^```$/ && on { exit } on; /^```bash$/ { on = 1 }' docs/clusters.md >"$place/job.sh"
cp demos/coarsening.toml "$place/case.toml"
cd "$place"

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # or the C library finds no address family in use
mungekey --create --keyfile munge.key
munged --force --key-file munge.key --socket "$place/munge" --pid-file "$place/munge.pid" \
    --log-file "$place/munge.log" --seed-file "$place/munge.seed" 2>/dev/null
cat >slurm.conf <<END
ClusterName=femmbe
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$place/munge,cred_expire=5
StateSaveLocation=$place/state
SlurmdSpoolDir=$place/spool
SlurmctldPidFile=$place/slurmctld.pid
SlurmdPidFile=$place/slurmd.pid
SlurmctldLogFile=$place/slurmctld.log
SlurmdLogFile=$place/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
MailProg=/bin/true
MpiDefault=pmi2
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES
END
slurmctld
slurmd

fail() {
    echo "femmbe: $1" >&2
    tail -n 20 ./*.log slurm-*.out >&2 || true
    exit 1
}

status() { sed -n 's/.*"status": "\(.*\)".*/\1/p' film/summary.json 2>/dev/null; }

# Wait up to five minutes for a command to succeed.
await() {
    for _ in $(seq 300); do
        if "$@"; then return; fi
        sleep 1
    done
    fail "waited in vain for: $*"
}
is_idle() { sinfo -h -o %t 2>/dev/null | grep -q idle; }
is_stopped() { [ "$(status)" = stopped ]; }
is_gone() { [ -z "$(squeue -h)" ]; }

await is_idle
timeout 60 srun -n 2 femmbe doctor || fail "the doctor failed under srun"
srun --mpi=none -n 2 femmbe run case.toml --out lone 2>&1 | grep -q "srun the --mpi option" ||
    fail "lone copies were not refused"
[ ! -e lone ] || fail "lone copies have written"
for kind in none pmi2; do
    (sleep 2 && echo "femmbe run case.toml --set time.end=1e-3 --out shell-$kind; exit") |
        timeout 60 script -qec "srun --mpi=$kind -n 2 --pty bash" shell.log >/dev/null || true
    grep -q finished "shell-$kind/summary.json" || fail "a serial run in a shell failed ($kind)"
done

# The end is out of reach at first. Once the limit has stopped the run, it is set a little further on.
sed -i 's/^end = .*/end = 1e4\nmax_step = 0.004/; s/^cells = .*/cells = 62/' case.toml
sbatch --ntasks=2 --time=1:00 --signal=USR1@40 job.sh
await is_stopped
grep -q '"cause": "SIGUSR1"' film/summary.json || fail "the warning of the time limit did not stop the run"
end=$(awk -F'[ ,]+' '/"time":/ { print $3 + 1 }' film/summary.json)
sed -i "s/^end = .*/end = $end/" film/case.resolved.toml
await is_gone
[ "$(status)" = finished ] || fail "the requeued job did not finish"
scontrol show job | grep -q "Restarts=1" || fail "the job was not requeued once"

srun -n 2 femmbe run film/case.resolved.toml --out whole 2>/dev/null
cmp film/series.csv whole/series.csv || fail "the series is not the unbroken run's"
grep -E "^(stopped|finished)" slurm-*.out
echo "A time limit, a requeue and a resume gave the unbroken run's series."
