import sys

import psutil
import pytest

import mlopt
from mlopt.runtime.memory_limits import left_in_groups


def least_left(root, groups, files):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": own for n, own in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return min((left for left, _ in left_in_groups(root)), default=None)


def test_a_jobs_limit_above_the_processs_own_group(tmp_path):
    files = {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 900, "slurm/job/memory.current": 500}
    files |= {"slurm/job/memory.stat": "anon 200\ninactive_file 300", "slurm/other/memory.max": 5, "memory.max": 4000}
    assert least_left(tmp_path, "0::/slurm/job/step", files) == 700


def test_the_first_version_of_control_groups(tmp_path):
    files = {"limit_in_bytes": 900, "usage_in_bytes": 500, "stat": "total_active_file 100"}
    files = {f"memory/slurm/job/memory.{name}": text for name, text in files.items()}
    assert least_left(tmp_path, "5:cpu,cpuacct:/\n4:memory:/slurm/job/step", files) == 500


def test_a_container_that_sees_only_its_own_group(tmp_path):
    assert least_left(tmp_path, "0::/", {"memory.max": "max"}) is None
    assert least_left(tmp_path, "0::/docker/abc", {"memory.max": 600}) == 600


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_problem_beyond_ulimit_is_refused():
    import resource

    mlopt.minimize(mlopt.problem("dept", 4))
    objective, before = mlopt.problem("dept", 3000), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8, before[1]))
    try:
        with pytest.raises(mlopt.InputError, match=r"0\.5 GB are available under ulimit -v"):
            mlopt.minimize(objective)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_quadratic_that_may_fit_is_tried_with_a_warning(monkeypatch):
    monkeypatch.setattr("mlopt.api.memory.available_bytes", lambda: (150 * 256**2, ""))
    with pytest.warns(UserWarning, match="GB to .* GB of memory"):
        assert mlopt.minimize(mlopt.problem("dpjb", 256)).converged
    with pytest.raises(mlopt.InputError, match="need at least"):
        mlopt.minimize(mlopt.problem("dpjb", 400))
    with pytest.raises(mlopt.InputError, match="need about"):
        mlopt.minimize(mlopt.problem("dssc", 256))
