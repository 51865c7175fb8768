import subprocess
import sys

from support import write_study


def cellpop(folder, *arguments):
    command = [sys.executable, "-P", "-c", "from cellpop._cli import main; main()", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_init_check_and_run_in_a_folder_with_spaces(tmp_path):
    folder = tmp_path / "my new project"
    assert cellpop(tmp_path, "init", folder).returncode == 0
    study = folder / "study.yaml"
    study.write_text(study.read_text().replace("realisations: 8", "realisations: 2"))
    assert cellpop(folder, "init").returncode == 0, "a second init keeps the edit"
    assert (
        "runs:   15 (6 ibm, 3 mean_field, 3 pde, 3 pde_reference)"
        in cellpop(folder, "check").stdout
    )
    assert "fig5.yaml: ok" in cellpop(folder, "check", "fig5").stdout
    run = cellpop(folder, "run", "--cores", "2")
    assert run.returncode == 0, run.stderr
    assert (folder / "results/study/figures/speeds.png").exists()
    plain = subprocess.run(
        [sys.executable, "-m", "snakemake", "-n"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Nothing to be done" in plain.stdout


def test_errors_have_no_traceback(tmp_path):
    (tmp_path / "other").mkdir()
    write_study(tmp_path, presure="rho")
    write_study(tmp_path / "other")
    for arguments, message in (
        (["study.yaml"], "unknown key 'presure'; did you mean 'pressure'?"),
        (["stud.yaml"], "no such study file; did you mean 'study.yaml'?"),
        (["study.yaml", "other/study.yaml"], "two studies are named 'study'"),
        ([], "'studies' must list study files"),
    ):
        for command in ("check", "run"):
            done = cellpop(tmp_path, command, *arguments)
            assert done.returncode == 1
            assert message in done.stderr
            assert "Traceback" not in done.stderr
