"""A journal that the first release wrote must serve every later one. Never write the stored files again."""

import shutil
from pathlib import Path

import pytest

from phspn import load, sweep
from phspn.analysis import sweeping

STORED = Path(__file__).parent / "stored"
QUESTIONS = {"tolerance": {"rtol": 1e-6}, "plain": {"stages": 3, "steady": True, "until": "busy == 2", "at": 1}}


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_wider_sweep_solves_only_what_a_journal_of_format_1_lacks(question, tmp_path, monkeypatch):
    solved, answer = [], sweeping.answer
    monkeypatch.setattr(sweeping, "answer", lambda problem, *rest: solved.append(problem) or answer(problem, *rest))
    journal = shutil.copy(STORED / "format1_sweep.journal", tmp_path)
    swept = sweep(load(STORED / "format1_sweep.toml"), {"rate": [1, 2, 3]}, journal=journal, **question)
    assert len(solved) == 1
    for point in swept.points:
        # Erlang's loss formula holds for any service, whose mean is 1 here.
        offered = point.parameters["rate"]
        assert point.solution.get("full").value == pytest.approx(offered**2 / (2 + 2 * offered + offered**2))
        assert point.solution.get("stay").value == pytest.approx(1)
