import json

import pandas as pd
import pytest

from sktime_cpd import datasets


def test_nab_windows_include_both_ends_and_rows_keep_their_order(tmp_path):
    minutes = [0, 5, 10, 7, 15, 20]
    lines = [f"2014-04-10 16:{minute:02}:00,{minute}" for minute in minutes]
    (tmp_path / "cpu.csv").write_text("\n".join(["timestamp,value", *lines]))
    window = ["2014-04-10 16:05:00.000000", "2014-04-10 16:15:00.000000"]
    windows = tmp_path / "windows.json"
    windows.write_text(json.dumps({"real/cpu.csv": [window], "real/disk.csv": []}))
    X, y = datasets.load_nab(tmp_path / "cpu.csv", windows)
    assert X["value"].tolist() == minutes
    assert X.index.is_monotonic_increasing
    assert y.tolist() == [0, 1, 1, 1, 1, 0]
    with pytest.raises(ValueError, match=r"no entry for other\.csv"):
        datasets.load_nab(
            (tmp_path / "cpu.csv").rename(tmp_path / "other.csv"), windows
        )


@pytest.mark.parametrize("stamp", ["2018-07-03 14:00:00", '"2018-07-03T14:00:00Z"'])
def test_both_forms_of_cloud_stamps_give_one_index(tmp_path, stamp):
    path = tmp_path / "app.csv"
    path.write_text(f"TimeStamp,Value,Label\n{stamp},1.5,0\n{stamp},,1\n")
    X, y = datasets.load_cloud(path)
    assert X.index.tolist() == [pd.Timestamp("2018-07-03 14:00")] * 2
    assert X["value"].isna().tolist() == [False, True]
    assert y.tolist() == [0, 1]


def test_nab_and_cloud_loaders_on_the_public_data(data_folder):
    windows = data_folder / "nab" / "windows.json"
    spans = json.loads(windows.read_text())
    for path in data_folder.glob("nab/*/*.gz"):
        _, y = datasets.load_nab(path, windows)
        starts = (y.diff().fillna(y) == 1).sum()
        assert starts == len(spans[f"{path.parent.name}/{path.stem}"])
    X, y = datasets.load_cloud(min(data_folder.glob("cloud/*/*.gz")))
    assert X.index.is_monotonic_increasing
    assert 0 < y.mean() < 0.5
