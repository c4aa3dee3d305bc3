import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from experiments.runner import main
from tbd_torch.configuration.experiment import cases_of, expand, key_of
from tbd_torch.configuration.keys import GROUPS, flatten, known_keys, options_of

NAMES = options_of("experiment")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def needs_data(name):
    settings = expand([f"+experiment={name}"]).settings
    return bool(settings["needs"] or settings["recording"])


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
@pytest.mark.parametrize("name", NAMES)
def test_it_runs_at_its_tiny_size_and_records_how(name, request):
    words = [name, "experiment.size=tiny", "experiment.output=out"]
    if needs_data(name):
        words.append(f"experiment.data={request.getfixturevalue('shared_data')}")
    assert main(words) == 0
    record = yaml.safe_load(Path("out/config.yaml").read_text())
    assert re.match(r"[0-9a-f]{40}|unknown", record["commit"])
    assert record["config"]["experiment"]["size"] == "tiny"
    assert isinstance(record["config"]["sensor"]["noise_variance"], int | float)
    files = [path for path in Path("out").iterdir() if path.name != "config.yaml"]
    assert files
    assert all(len(pd.read_csv(path)) for path in files if path.suffix == ".csv")


@pytest.mark.parametrize("name", NAMES)
def test_its_cases_set_only_keys_that_exist(name):
    own = dict(flatten({"experiment": expand([f"+experiment={name}"]).settings}))
    for cases in cases_of([f"+experiment={name}"]).values():
        keys = {key_of(word) for words in cases.values() for word in words}
        assert keys <= {*known_keys(), *GROUPS, *own}
