"""A calibration as a long job: workers, failures, interruptions and the journal."""

import json

import pandas as pd
import pytest
from calibration_helpers import calibrate, normal_table
from helpers import Normal

from abms import InputError
from gdn.inference.calibration.bootstrap import Fit

RELEASED_FINGERPRINT = "6ac41614cef746421f3444a8bb102f1606466c719988bd16669bf574d555fc36"


@pytest.mark.slow
def test_nan_stops_the_job_and_names_the_parameters():
    with pytest.raises(InputError, match=r"With mean = 1\.\d+: .*NaN"):
        calibrate(normal_table(), model=Normal(breaks_at=1.6), workers=2)


@pytest.mark.slow
def test_workers_and_interruptions_change_nothing(tmp_path, monkeypatch):
    table = normal_table()
    journal = tmp_path / "progress.jsonl"
    uninterrupted = calibrate(table, replicates=20, workers=2)

    real_fit = Fit.__call__
    started = []

    def interrupt_the_ninth_fit(self, replicate):
        started.append(replicate)
        if len(started) == 9:
            raise KeyboardInterrupt
        return real_fit(self, replicate)

    monkeypatch.setattr(Fit, "__call__", interrupt_the_ninth_fit)
    with pytest.raises(KeyboardInterrupt):
        calibrate(table, replicates=20, out=tmp_path)
    with journal.open("a") as file:
        file.write('["fitting 8", [1.')  # A line that a kill cut short.

    assert calibrate(table, replicates=20, out=tmp_path) == uninterrupted
    assert started == [*range(9), *range(8, 21)]
    assert not journal.exists()
    written = json.loads((tmp_path / "estimate.json").read_text())
    assert written["parameters"] == uninterrupted["parameters"]


def test_a_released_journal_resumes(tmp_path):
    # With an sd of 0 the model's runs are exact, so the fingerprint is the same on any machine.
    table = pd.DataFrame(
        {"run": [0, 0, 1, 1], "step": [0, 1, 0, 1], "agent": 0, "value": [1.0, 2, 3, 4], "sd": 0.0}
    )
    header = json.dumps({"format": 1, "fingerprint": RELEASED_FINGERPRINT})
    (tmp_path / "progress.jsonl").write_text(f'{header}\n["fitting 0", [9.0]]\n')
    result = calibrate(table, parameters={"mean": [0, 10]}, out=tmp_path)
    assert result["parameters"]["mean"]["estimate"] == 9  # A new fit would give 2.5.
