import math
import re
import runpy
import shlex
from itertools import pairwise
from pathlib import Path

import pytest

from phspn import ModelError, load, load_example, solve
from phspn.bundled import bundled

FOLDER = Path(__file__).parent.parent / "examples"
MODELS = sorted(path.stem for path in FOLDER.glob("*.toml"))
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py"))

# Balbo, "Introduction to Generalized Stochastic Petri Nets": inventories of the five cells, by the number of cards.
KANBAN_INPUT = {1: [0.486] * 5, 2: [1.041, 1.040, 1.047, 1.056, 1.073]}
KANBAN_OUTPUT = {1: [0.514, 0.383, 0.282, 0.170, 0], 2: [0.958, 0.713, 0.524, 0.316, 0]}


def example(name):
    path = bundled()[name]
    return load(path) if path.suffix == ".toml" else runpy.run_path(str(path))["net"]


def values(net, **options):
    return {result.measure: result.value for result in solve(net, **options).results}


def test_names_are_unique():
    files = [path for path in FOLDER.rglob("*") if path.suffix in (".toml", ".py", ".c", ".ipynb")]
    assert sorted(bundled().values()) == sorted(files)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_written_out_and_answers_its_suggested_commands(name, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("example", name).stdout == f"{name}.toml\n"
    lines = Path(f"{name}.toml").read_text().splitlines()
    commands = [shlex.split(line)[2:] for line in lines if line.startswith("#   phspn ")]
    assert commands
    for command, *arguments in commands:
        # Other tests meet the tolerances and solve the large chains.
        if command == "solve":
            options = dict(pairwise(arguments))
            arguments = [word for word in arguments if word not in ("--rtol", options.get("--rtol"))]
            arguments += ["--stages", "2"]
        result = run(command, *arguments)
        assert result.exit_code == 0
        assert "markings" in result.stdout


@pytest.mark.parametrize("name", SCRIPTS)
def test_every_script_prints_its_measures(name, capsys):
    net = runpy.run_path(str(bundled()[name]), run_name="__main__")["net"]
    printed = capsys.readouterr().out
    assert all(measure.replace("_", " ") in printed.replace("_", " ") for measure in net.measures)
    assert "warning" not in printed


def test_the_list_gives_a_title_for_each_example(run):
    rows = {line.split()[0]: line for line in run("example").stdout.splitlines()}
    assert set(rows) == set(bundled())
    assert rows["repair"].endswith("Two machines and one repairer")
    assert rows["kanban_failures"].endswith("Five kanban cells whose machines fail")


def test_an_edited_copy_is_not_overwritten(run, tmp_path):
    (copy := tmp_path / "mine.toml").write_text("edited")
    result = run("example", "repair", "--output", copy)
    assert (result.exit_code, copy.read_text()) == (2, "edited")


def test_a_misspelt_name_gets_a_suggestion(run):
    result = run("example", "repiar")
    assert result.exit_code == 2
    assert '"repair"' in result.stderr


def test_repair_matches_the_renewal_argument():
    # A repair starts with one machine up, which survives it with probability q; then both are up for 1 / (2 lam).
    lam, tau = 0.01, 5
    q = math.exp(-lam * tau)
    cycle = tau + q / (2 * lam)
    found = values(example("repair"), rtol=1e-8)
    assert found["availability"] == pytest.approx(1 - (tau - (1 - q) / lam) / cycle, rel=1e-8)
    assert found["repairs"] == pytest.approx(1 / cycle, rel=1e-8)


def test_the_producer_and_consumer_are_a_birth_and_death_chain_of_five_states():
    shares = [0.5**items / (2 - 0.5**4) for items in range(5)]
    expected = {"items": 2 * (1 - shares[0]), "blocked": shares[4], "starved": shares[0]}
    assert values(example("producer_consumer")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("kanban_cells", {"K": 1}), ("kanban_cells", {"K": 2}), ("kanban_failures", {"K": 1, "gamma": 0})],
)
def test_kanban_inventories_are_the_tutorials(name, parameters):
    found = values(example(name).replace(parameters=parameters))
    for side, table in (("in", KANBAN_INPUT), ("out", KANBAN_OUTPUT)):
        assert [found[f"{side}_{cell}"] for cell in range(1, 6)] == pytest.approx(table[parameters["K"]], abs=2e-3)


def test_kanban_machines_fail_independently():
    found = values(example("kanban_failures"), measures={"all_up": " and ".join(f"up_{i}" for i in range(1, 6))})
    assert found["all_up"] == pytest.approx((0.4 / 0.42) ** 5)


def test_the_kanban_benchmark_has_the_size_and_throughput_of_the_qcomp_set():
    solution = solve(example("kanban_benchmark").replace(parameters={"N": 1}))
    assert solution.markings == 160
    assert solution.get("made").value == pytest.approx(0.0925846346333826)


def test_the_loss_system_obeys_erlangs_formula():
    assert values(example("loss_system"), stages=3)["blocked"] == pytest.approx(4 / 19)


def test_resumed_lcfs_repair_has_the_product_form():
    a, b = 0.01 * 5, 0.02 * 3
    total = 1 + a + b + 2 * a * b
    expected = {"unavailability": 2 * a * b / total, "power": (2 + a + b) / total}
    assert values(example("lcfs_unequal")) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("policy", ["prs", "prd", "pri"])
def test_a_lone_client_waits_for_the_completion_time_of_its_policy(policy):
    arrive, fail, repair = 0.5, 0.25, 2

    def moment_function(s):
        return (math.exp(1.5 * s) - math.exp(0.5 * s)) / s

    # Each failure comes with a mean time up and a mean time down. A client may also find the server down.
    failures = {"prs": fail, "prd": 1 / moment_function(-fail) - 1, "pri": moment_function(fail) - 1}[policy]
    expected = failures * (1 / fail + 1 / repair) + fail / (arrive + fail + repair) / repair
    net = example("client_server").replace(parameters={"K": 1}, policies={"serve": policy})
    assert values(net, rtol=1e-3)["response_time"] == pytest.approx(expected, rel=1e-3)


def test_a_model_is_loaded_by_its_name():
    assert load_example("md1k").name == "M/D/1/K queue"
    with pytest.raises(ModelError, match='did you mean "md1k"'):
        load_example("md1")


def test_scripts_use_only_the_public_interface():
    for path in bundled().values():
        assert not re.search(r"(from|import) (phspn|fitting)\.", path.read_text(encoding="utf-8")), path
