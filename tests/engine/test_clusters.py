"""Scans on real `distributed` processes, an S3 server and a stand-in for SLURM, all on loopback."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
import psutil
import pytest

import chunkstat
from chunkstat import InputError, cli
from chunkstat.engine import window
from chunkstat.engine.config import read_config
from chunkstat.engine.executor import Parts, open_executor
from chunkstat.engine.fold import Fold
from chunkstat.engine.tiles import Tiling
from chunkstat.options.execution import Execution
from chunkstat.pipeline.passes import Permuted
from tests.support.processes import limit_tiles, running, stalled_scan, wait_for

CONFIGS = Path(__file__).parents[2] / "configs"
PAIRS = {"trait": "disease", "permutations": 20, "top": 50}
FLAGS = [f"--{name}={value}" for name, value in PAIRS.items()]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("clusters") / "study.zarr"
    return chunkstat.simulate(path, samples=120, variants=400, traits=4).store


def tables(folder):
    return [(folder / name).read_bytes() for name in ("results.tsv", "null.tsv")]


@pytest.fixture(scope="module")
def expected(store):
    return tables(chunkstat.epistasis(store, threads=1, out=store.parent / "one-thread", **PAIRS).path)


class Cluster:
    """`dask scheduler` and `dask worker` processes."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, {}
        file = folder / "scheduler.json"
        self.scheduler = scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def _start(self, *arguments, **settings):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self.folder}
        return self.stack.enter_context(running("-m", "dask", *arguments, *LOOPBACK, **quiet, **settings))

    def add_worker(self, *arguments):
        before = set(self.client.nthreads())
        process = self._start("worker", self.address, "--no-nanny", "--nthreads", "1", *arguments)
        (address,) = wait_for(lambda: set(self.client.nthreads()) - before, process)
        self.workers[address] = process
        return address

    def kill(self, address):
        self.workers.pop(address).kill()

    def jobs(self):
        names = self.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.worker_plugins))
        return [name for name in names if name.startswith("chunkstat")]

    @contextmanager
    def patched(self, statement, undo):
        """Run a statement on one of the workers."""
        workers = list(self.workers)[:1]
        self.client.run(lambda: exec(statement, {}), workers=workers)
        try:
            yield
        finally:
            self.client.run(lambda: exec(undo, {}), workers=workers)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("dask"), stack)
        cluster.add_worker(), cluster.add_worker()
        yield cluster


def executed(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_a_worker_dies_and_another_joins_in_mid_scan(store, expected, cluster, tmp_path, monkeypatch):
    add, folded, joined = Fold.add, [], []

    def eventful(self, part):
        if isinstance(self.summary, Permuted):
            folded.append(part)
            if len(folded) == 2:
                for address in list(cluster.workers):  # With their tasks, their results and the job.
                    cluster.kill(address)
                joined.append(cluster.add_worker())
        add(self, part)

    monkeypatch.setattr(Fold, "add", eventful)
    limit_tiles(monkeypatch, 64)  # So that work remains for the newcomer.
    result = chunkstat.epistasis(store, scheduler=cluster.address, out=tmp_path, **PAIRS)
    assert tables(tmp_path) == expected and result.summary["tests"] == 400 * 399 // 2
    assert executed(cluster.client)[joined[0]] > 0 and not cluster.jobs()
    cluster.add_worker()


def test_a_killed_client_resumes_on_another_scheduler(store, expected, cluster, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    first, second = tmp_path / "first", tmp_path / "second"
    with stalled_scan("epistasis", store, *FLAGS, "--scheduler", cluster.address, out=first) as process:
        process.kill()
    assert not (first / "summary.json").exists() and cluster.jobs()
    shutil.copytree(first, second)
    chunkstat.epistasis(store, scheduler=cluster.address, out=first, **PAIRS)
    chunkstat.epistasis(store, threads=1, memory="500MB", out=second, **PAIRS)
    assert len(re.findall(r"Permuting: resuming from a checkpoint, [1-9]\d?% done", caplog.text)) == 2
    assert tables(first) == tables(second) == expected
    assert not cluster.jobs()


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("epistasis", PAIRS),
        ("assoc", {"trait": "disease", "permutations": 20, "maf": 0.1}),
        ("regress", {"trait": ["gene1", "gene2"], "cis": 100_000, "permutations": 20}),
        ("similarity", {"measure": "r2", "top": 20, "matrix": True}),
        ("pca", {"components": 2}),
        ("kinship", {}),
    ],
)
def test_the_callers_client_is_used(store, cluster, tmp_path, command, options):
    scan, before = getattr(chunkstat, command), executed(cluster.client)
    with distributed.Client(cluster.address):
        local = scan(store, scheduler="threads", threads=1, out=tmp_path / "local", **options)
        assert executed(cluster.client) == before
        remote = scan(store, out=tmp_path / "remote", **options)
    assert sum(executed(cluster.client).values()) > sum(before.values())
    assert (remote.path / "results.tsv").read_bytes() == (local.path / "results.tsv").read_bytes()


def test_a_large_job_stays_out_of_the_graph_and_few_tasks_are_out(cluster, recwarn, monkeypatch):
    payload, held = os.urandom(30_000_000), []

    class Watch(Parts):
        def add(self, tile, part):
            super().add(tile, part)
            held.append(cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    monkeypatch.setattr(window, "WAITING_BYTES", 0)  # As if the results were large.
    with open_executor(Execution(scheduler=cluster.address)) as executor:
        assert executor.slots == 2
        tiling = Tiling([(range(60),)], (1,))
        found = executor.run("Toy", lambda tile, hint: payload[tile[0].start], tiling, Watch())
    assert bytes(found.parts) == payload[:60] and max(held) <= 16
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


@pytest.mark.parametrize(("megabytes", "least", "most"), [(0, 30, 2 * window.WIDE_WINDOW), (9, 3, 6)])
def test_a_stalled_tile_does_not_stop_later_ones(cluster, tmp_path, monkeypatch, megabytes, least, most):
    """Until the window is full, which is sooner with large results. A tile that may write runs only once."""
    gather, gathered = distributed.Client.gather, []

    def compute(tile, hint):
        (tmp_path / str(tile[0].start)).touch(exist_ok=False)
        if tile[0].start:
            return Path(str(tile[0].start)), bytes(megabytes << 20)
        deadline = time.monotonic() + 100
        while len(os.listdir(tmp_path)) < least and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(1.5 * window.OVERDUE_SECONDS)  # Time to go too far, or to start this tile again.
        return Path("0"), len(os.listdir(tmp_path))

    def counting(self, futures):
        gathered.append(len(futures))
        return gather(self, futures)

    monkeypatch.setattr(distributed.Client, "gather", counting)
    with open_executor(Execution(scheduler=cluster.address)) as executor:
        parts = executor.run("Toy", compute, Tiling([(range(most + 6),)], (1,)), Parts()).parts
    assert [int(name.name) for name, _ in parts] == list(range(most + 6))
    assert least <= parts[0][1] <= most
    assert max(gathered) <= window.GATHER if megabytes else max(gathered) >= least


def test_a_scan_ends_without_a_stalled_worker(store, expected, cluster, tmp_path, monkeypatch):
    stall = """if True:
        import threading
        from chunkstat.pipeline import passes
        passes.real, passes.go, passes.stalled = passes.permute_tile, threading.Event(), []
        def stalling(*given):
            passes.stalled.append(True)
            passes.go.wait(100)
            passes.stalled.pop()
            return passes.real(*given)
        passes.permute_tile = stalling
    """
    undo = "from chunkstat.pipeline import passes; passes.go.set(); passes.permute_tile = passes.real"
    stop, slow, stalled = Fold.stop, list(cluster.workers)[:1], []

    def release():
        from chunkstat.pipeline import passes

        still = len(passes.stalled)
        passes.go.set()
        return still

    def stopping(self):
        if isinstance(self.summary, Permuted):
            stalled.extend(cluster.client.run(release, workers=slow).values())
        stop(self)

    monkeypatch.setattr(Fold, "stop", stopping)
    limit_tiles(monkeypatch, 64)
    with cluster.patched(stall, undo):
        chunkstat.epistasis(store, scheduler=cluster.address, out=tmp_path, **PAIRS)
    assert stalled == [1] and tables(tmp_path) == expected


def test_another_version_on_a_worker_is_refused(store, cluster, tmp_path, capsys):
    change = "import chunkstat.version; chunkstat.version.__version__ = {!r}".format
    with cluster.patched(change("0.0.0"), change(chunkstat.__version__)):
        arguments = [str(store), *FLAGS, "--scheduler", cluster.address, "--out", str(tmp_path / "out")]
        assert cli.main(["epistasis", *arguments]) == 2
    assert re.search(r"worker tcp://\S+ has chunkstat 0\.0\.0", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_an_input_that_workers_cannot_reach_is_refused(store, cluster, tmp_path):
    import fsspec

    memory = fsspec.filesystem("memory")  # It exists in this process only.
    memory.put(str(store), "/private.zarr", recursive=True)
    before = executed(cluster.client)
    with pytest.raises(InputError, match=r"worker tcp://\S+: .*private\.zarr.*same path or URL"):
        chunkstat.epistasis("memory://private.zarr", scheduler=cluster.address, out=tmp_path / "out", **PAIRS)
    memory.rm("/private.zarr", recursive=True)
    assert executed(cluster.client) == before and not (tmp_path / "out").exists()


def test_tasks_fit_the_workers_memory(store, cluster):
    address = cluster.add_worker("--memory-limit", "350MB")
    try:
        with pytest.raises(InputError, match=r"each worker's memory limit is too small.*MB would do"):
            chunkstat.epistasis(store, scheduler=cluster.address, **PAIRS)
    finally:
        cluster.kill(address)
        wait_for(lambda: address not in cluster.client.nthreads())


@pytest.fixture
def bucket(store, monkeypatch):
    """The store, on an S3 server. With an endpoint and keys, no client looks for others."""
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem()
    files.mkdir("bucket")
    files.put(str(store), "bucket/study.zarr", recursive=True)
    yield "s3://bucket/study.zarr"
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_configs_cluster_listens_on_loopback_and_reads_from_s3(bucket, expected, tmp_path, monkeypatch):
    add, listening, me = Fold.add, set(), psutil.Process()
    others = set(me.children(recursive=True))

    def started():
        children = set(me.children(recursive=True)) - others
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    def watching(self, part):
        assert len(started()) == 2
        for process in [me, *started()]:
            listening.update(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN")
        add(self, part)

    monkeypatch.setattr(Fold, "add", watching)
    chunkstat.epistasis(bucket, config=CONFIGS / "local-cluster.yaml", out=tmp_path, **PAIRS)
    assert tables(tmp_path) == expected and listening == {"127.0.0.1"} and not started()
    assert "dummy-" not in (tmp_path / "summary.json").read_text()


def test_credentials_in_urls_are_never_shown(store, cluster, tmp_path, capsys):
    import fsspec

    memory = fsspec.filesystem("memory")
    memory.pipe("/me:hunter2@host/keep.txt?token=hunter2", b"".join(b"sample%d\n" % n for n in range(1, 99)))
    scheduler = cluster.address.replace("://", "://me:hunter2@")
    arguments = ["assoc", str(store), "--trait=disease", "--scheduler", scheduler, "--out", str(tmp_path)]
    assert cli.main([*arguments, "--keep", "memory://me:hunter2@host/absent.txt?token=hunter2"]) == 2
    assert cli.main([*arguments, "--keep", "memory://me:hunter2@host/keep.txt?token=hunter2"]) == 0
    memory.rm("/me:hunter2@host", recursive=True)
    shown = capsys.readouterr().err + (tmp_path / "summary.json").read_text()
    assert "host/absent.txt" in shown and "host/keep.txt" in shown and "hunter2" not in shown


def test_tls_settings_pass_through(store, expected, tmp_path):
    pytest.importorskip("cryptography")
    security = distributed.Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    tls = "tls:\n  ca_file: cert.pem\n" + "".join(
        f"  {who}_cert: cert.pem\n  {who}_key: key.pem\n" for who in ("client", "scheduler", "worker")
    )
    (tmp_path / "start.yaml").write_text("cluster: {type: local, n_workers: 1, processes: false}\n" + tls)
    with open_executor(Execution(config=tmp_path / "start.yaml")) as executor:
        address = executor.cluster.client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        (tmp_path / "connect.yaml").write_text(f"scheduler: {address}\n{tls}")
        chunkstat.epistasis(store, config=tmp_path / "connect.yaml", out=tmp_path / "out", **PAIRS)
        with pytest.raises(InputError, match="cannot connect to the scheduler"):
            chunkstat.epistasis(store, scheduler=address, **PAIRS)
    assert tables(tmp_path / "out") == expected


def test_the_slurm_job_script():
    pytest.importorskip("dask_jobqueue")
    recipe = read_config(Execution(config=CONFIGS / "slurm.yaml")).recipe
    with recipe.start(None) as cluster:
        script = cluster.job_script()
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        for text in ("-p normal", "--cpus-per-task=16", "--mem=30G", "-t 04:00:00"):
            assert f"#SBATCH {text}\n" in script
        assert f"{sys.executable} -m distributed.cli.dask_worker {cluster.scheduler_address} " in script
        assert "--nthreads 16 " in script and "--no-dashboard --dashboard-address 127.0.0.1:0" in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert (recipe.jobs, recipe.workers.slots) == (8, 128)


@pytest.mark.parametrize(
    ("given", "added", "web"),
    [
        (["--lifetime", "1h"], ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"], False),
        (["--dashboard"], ["--dashboard-address", "127.0.0.1:0"], True),
        (["--dashboard-address=127.0.0.1:8790"], [], True),
    ],
)
def test_queue_workers_serve_the_web_only_if_asked(tmp_path, given, added, web):
    pytest.importorskip("dask_jobqueue")
    config = tmp_path / "pbs.yaml"
    config.write_text(f"cluster: {{type: pbs, cores: 1, memory: 2GB, worker_extra_args: {given}}}")
    recipe = read_config(Execution(config=config)).recipe
    assert (recipe.arguments["worker_extra_args"], recipe.worker_web) == (
        [*given, *added, "--host", "127.0.0.1"],
        web,
    )


def test_the_workers_of_a_configs_cluster_close_their_web_port(tmp_path):
    (tmp_path / "start.yaml").write_text("cluster: {type: local, n_workers: 1, processes: false}")
    with open_executor(Execution(config=tmp_path / "start.yaml")) as executor:
        (port,) = executor.cluster.client.run(lambda dask_worker: dask_worker.http_server.port).values()
        assert port not in {each.laddr.port for each in psutil.Process().net_connections()}


def test_an_adaptive_cluster_grows_from_no_workers():
    web = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=0, **settings, **web) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        with open_executor(Execution(scheduler=client)) as executor:
            assert executor.slots == 1
            found = executor.run(
                "Toy", lambda tile, hint: tile[0].start, Tiling([(range(9),)], (1,)), Parts()
            )
        assert found.parts == list(range(9))
        wait_for(lambda: not client.nthreads())  # The scan holds nothing back.


@pytest.mark.parametrize(("ending", "workers"), [("kill", 1), ("terminate", 1), ("kill", 0)])
def test_a_lost_scheduler_gives_one_message(tmp_path, ending, workers):
    script = """if True:
        import sys, time
        from chunkstat.engine.executor import Parts, open_executor
        from chunkstat.engine.tiles import Tiling
        from chunkstat.options.execution import Execution
        try:
            with open_executor(Execution(scheduler=sys.argv[1], quiet=True)) as executor:
                executor.run("Toy", lambda *_: time.sleep(0.01), Tiling([(range(10**6),)], (1,)), Parts())
        except ConnectionError as error:
            sys.exit(str(error))
    """
    with ExitStack() as stack:
        own = Cluster(tmp_path, stack)
        for _ in range(workers):
            own.add_worker()
        with running("-c", script, own.address, stderr=subprocess.PIPE) as scan:
            wait_for(
                lambda: own.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)), scan
            )
            own.client.close()
            getattr(own.scheduler, ending)()
            lines = scan.communicate(timeout=100)[1].splitlines()
    assert scan.returncode == 1 and len(lines) == 1 and lines[0].startswith("the scheduler was lost")


def test_a_slurm_job_keeps_to_its_cores_and_memory(monkeypatch):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    for value, threads in [("4", 4), ("128", 64), ("", 64), ("0", 64), ("2(x3)", 64)]:
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
        monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
        with open_executor(Execution()) as executor:
            assert (executor.threads, executor.memory) == (threads, 3 << 28)


def test_jobs_are_submitted_and_cancelled_through_stand_ins_for_slurm(store, expected, tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    scripts = {
        "sbatch": f'[ -e {tmp_path}/open ] || {{ echo "invalid partition" >&2; exit 1; }}\n'
        f'bash -c "$(sed "s|^{sys.executable}|exec &|" "$1")" >/dev/null 2>&1 &\n'
        f'echo $! > {tmp_path}/job; echo "Submitted batch job $!"',
        "scancel": f'echo "$1" > {tmp_path}/cancelled; kill "$1"',
    }
    for name, body in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    config = tmp_path / "slurm.yaml"
    config.write_text(
        f"cluster: {{type: slurm, cores: 2, memory: 2GB, nanny: false, worker_extra_args: {LOOPBACK}}}"
    )
    plan = chunkstat.epistasis(store, config=config, dry_run=True, **PAIRS)
    assert plan.threads == 2
    with pytest.raises(InputError, match="sbatch refused the job: invalid partition"):
        chunkstat.epistasis(store, config=config, **PAIRS)
    (tmp_path / "open").touch()
    chunkstat.epistasis(store, config=config, out=tmp_path / "out", **PAIRS)
    assert tables(tmp_path / "out") == expected
    assert (tmp_path / "cancelled").read_text() == (tmp_path / "job").read_text()


def test_the_other_shipped_configs():
    with open_executor(Execution(config=CONFIGS / "laptop.yaml", threads=3)) as executor:
        assert (executor.threads, executor.memory, executor.cluster) == (3, 4 * 10**9, None)
    assert read_config(Execution(config=CONFIGS / "scheduler.yaml")).values == {
        "scheduler": "tcp://127.0.0.1:8786"
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("threads: 2\nmemroy: 2GB", "line 2: unknown key 'memroy'; did you mean 'memory'"),
        ("threads: 0", "line 1: threads 0: "),
        ("cluster:\n  type: slrum", "line 2: .*did you mean 'slurm'"),
        ("cluster:\n  type: local\n  workers: 2", "line 3: unknown key 'workers'; did you mean 'n_workers'"),
        ("cluster:\n  type: local\n  n_workers: many", "line 3: 'n_workers' must be a whole number"),
        ("scheduler: tcp://127.0.0.1:1\ncluster: {type: local}", "line 2: .*not both"),
        ("tls:\n  ca_file: absent.pem", "line 2: 'ca_file' must name a file"),
    ],
)
def test_a_bad_config_gives_its_line(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=f"config.yaml, {message}"):
        read_config(Execution(config=tmp_path / "config.yaml"))
