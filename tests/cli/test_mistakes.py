"""A mistake on the command line gets a short message, and leaves no file behind."""

import pytest


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("trian", "Did you mean 'train'"),
        ("train --config schelling/xi22", "Did you mean 'schelling/xi2'"),
        ("train --config nowhere.yaml", "Cannot find the file nowhere.yaml"),
        ("train --model.haed direct", "Did you mean 'model.head'"),
        ("train --model.updates 5", "Did you mean 'training.updates'"),
        ("train --simulator.agnts 5", "Did you mean 'simulator.agents'"),
        ("train --resum", "Did you mean '--resume'"),
        ("train --model.head dirct", "'diffusion', 'direct'"),
        ("train --training.updates many", "training.updates must be int"),
        ("train --training.updates 0", "at least 1"),
        ("train --seed -1", "seed"),
        ("train --simulator.psi [[0.5,0.5,0.5],[1,0,0],[1,0,0],[1,0,0]]", "sums to 1.5"),
        ("train --config schelling/xi1 --simulator.agents 3000", "2,601 cells"),
        ("train --ramification.branches 1000000000", "memory"),
        ("train --simulator.agents 100000000000", "simulator.agents"),
        ("train --evaluation.fields phas", "Did you mean 'phase'"),
        ("train --simulator nowhere:model", "Cannot import"),
        ("train --data nothing.csv", "Cannot find the file nothing.csv"),
        ("simulate --config schelling/xi1", "--out"),
        ("simulate --config schelling/xi1 --out a.docx", ".parquet"),
        ("simulate --config schelling/xi1 --runs 0 --out a.csv", "runs 1 or more"),
        ("simulate --config schelling/xi1 --steps 99999999999 --out a.csv", "limit"),
        ("simulate --config schelling/xi1 --set 1.0 --out a.csv", "--set takes NAME=NUMBER"),
        ("simulate --config schelling/xi1 --set =1 --out a.csv", "--set takes NAME=NUMBER"),
        ("forecast nothing --out a.csv", "Cannot find"),
        ("forecast nothing --model.head direct --out a.csv", "no effect on `gdn forecast`"),
        ("scenarios --config schelling/xi1 --out a", "which parameters"),
        (
            "scenarios --config firms/falling-effort --scenarios.loss falling --out a",
            "falling-effort",
        ),
        (
            "diagnose --config dilemma/default --calibration.parameters.recency [1,0] --out a",
            "low below high",
        ),
    ],
)
def test_a_mistake_gets_a_short_message(words, expected, refused, tmp_path):
    assert expected in refused(*words.split())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
