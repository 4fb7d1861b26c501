"""Starts a one-node SLURM, runs a study on it and without it, and compares every byte. `make slurm-test` runs this.

It needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The daemons listen on 127.0.0.1 in a
network namespace with no other interface, keep their configuration, key and state in a temporary folder, and are
stopped at the end. A SLURM that the machine already has is not touched.
"""

import json
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

ISOLATED = "--isolated"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "unshare", "ip")
CONFIGURATION = """\
ClusterName=resilspec
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={home}/jobs.txt
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=only Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""
SPEC = """\
spec: 1
time_unit: h
parameters:
  found: {value: 0.1 /h, uncertainty: {lognormal: {median: found, error_factor: 3}}}
  mended: {value: 1 /day, uncertainty: {lognormal: {median: mended, error_factor: 2}}}
events: {localisation: {rate: found}, repair: {rate: mended}}
event_chains: {restoration: {clocks: sequential, events: [localisation, repair]}}
analyses: {recovery: {kind: occurrence, of: restoration, times: [6, 24, 72]}}
"""
STUDY = """\
study: 1
seed: 7
experiments:
  spread by crew:
    spec: main.yaml
    outputs: [recovery.probability]
    scenarios: {today: {}, two crews: {mended: 2 /day}}
    samples: 40000
    sensitivity: true
    elasticities: true
"""


def wait_for(is_ready, what):
    deadline = time.monotonic() + 120
    while not is_ready():
        if time.monotonic() > deadline:
            raise SystemExit(f"{what} did not start")
        time.sleep(0.5)


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


@contextmanager
def daemon(home, *command):
    log = home / f"{command[0]}.log"
    with log.open("wb") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield
        except BaseException:
            print(f"--- {log.name}", *log.read_text().splitlines()[-10:], sep="\n", file=sys.stderr)
            raise
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def cluster(home):
    for name in ("state", "spool", "bin"):
        (home / name).mkdir()
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=socket.gethostname().partition(".")[0]))
    (home / "munge.key").touch(0o600)
    (home / "munge.key").write_bytes(secrets.token_bytes(128))
    # Snakemake's plugin drops SLURM_CONF before it calls srun.
    srun = home / "bin" / "srun"
    srun.write_text(f'#!/bin/sh\nSLURM_CONF={shlex.quote(str(home))}/slurm.conf exec {shutil.which("srun")} "$@"\n')
    srun.chmod(0o755)
    os.environ.update(SLURM_CONF=str(home / "slurm.conf"), PATH=f"{srun.parent}:{os.environ['PATH']}")
    files = (f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed", "log"))
    with ExitStack() as stack:
        stack.enter_context(daemon(home, "munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files))
        wait_for((home / "munge.socket").exists, "munged")
        stack.enter_context(daemon(home, "slurmctld", "-D"))
        stack.enter_context(daemon(home, "slurmd", "-D"))
        wait_for(lambda: output_of("sinfo", "--noheader", "--format=%T").strip() == "idle", "the node")
        stack.callback(output_of, "scancel", "--partition=only")
        print("Listening:", *(line.split()[3] for line in output_of("ss", "-Hltn").splitlines()), flush=True)
        yield


def run(project, out, *options):
    command = [sys.executable, "-m", "resilspec.workflows", "run", "study.yaml", "--out", out, *options]
    subprocess.run(command, cwd=project, check=True)
    files = [*json.loads((project / out / "manifest.json").read_text())["files"], "manifest.json"]
    return {file: (project / out / file).read_bytes() for file in files}


def compare(home):
    project = home / "a project"
    project.mkdir()
    (project / "main.yaml").write_text(SPEC)
    (project / "study.yaml").write_text(STUDY)
    os.environ["RESILSPEC_CACHE"] = str(home / "cache")
    # This cluster keeps no accounts, so sacct cannot say how a job is doing; and it needs no polite waits.
    polling = [
        "--slurm-status-command=squeue",
        "--slurm-init-seconds-before-status-checks=2",
        "--seconds-between-status-checks=2",
    ]
    with cluster(home):
        there = run(project, "on slurm", "--shards=3", "--profile=slurm", "--snakemake", "--quiet=rules", *polling)
    completed = (home / "jobs.txt").read_text().count("JobState=COMPLETED")
    os.environ["RESILSPEC_CACHE"] = str(home / "another cache")
    here = run(project, "local", "--shards=1", "--cores=1")
    if differing := sorted(file for file in here | there if here.get(file) != there.get(file)):
        raise SystemExit(f"These differ between SLURM and a local run: {', '.join(differing)}")
    if not completed:
        raise SystemExit("No job ran on SLURM")
    print(f"SLURM completed {completed} jobs, and all {len(here)} files equal a local run's, byte for byte.")


def main():
    os.environ["PATH"] += ":/usr/sbin"
    if missing := [name for name in PROGRAMS if not shutil.which(name)] + ["root"] * (os.geteuid() != 0):
        raise SystemExit(f"This test needs {', '.join(missing)}")
    if ISOLATED not in sys.argv:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, ISOLATED])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # getaddrinfo may refuse IPv4 to a machine whose only address is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with tempfile.TemporaryDirectory(prefix="slurm-") as home:
        compare(Path(home))


if __name__ == "__main__":
    main()
