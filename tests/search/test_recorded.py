import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sktime.base import load

from sktime_cpd import HierarchicalSearch
from sktime_cpd.compose import StreamPipeline
from sktime_cpd.preprocessing import SeasonalAdjuster
from sktime_cpd.search import (
    Bernoulli,
    Envelope,
    Exponential,
    Gaussian,
    Poisson,
    TableSource,
    Tree,
)
from sktime_cpd.search._summaries import highest_held, highest_reached

N_TRAIN, ONSET, TARGET = 500, 100, 11


def counts(kind="poisson", n_rows=800, seed=0):
    rng = np.random.default_rng(seed)
    rates = np.tile(np.geomspace(0.5, 50, 24), (n_rows, 1))
    if kind != "poisson":
        rates *= rng.gamma(1.5, 1 / 1.5, rates.shape)
    if kind == "seasonal":
        rates *= 1 + 0.8 * np.sin(np.arange(n_rows) * 2 * np.pi / 96)[:, None]
    if kind == "sparse":
        rates *= rng.random(rates.shape) < 0.03
    if kind == "bursty":
        rates *= (1 + 5 * (rng.random((n_rows // 10, 24)) < 0.08)).repeat(10, axis=0)
    return rng.poisson(rates).astype(float)


def table(kind="poisson", surge=200):
    X = counts(kind)
    X[N_TRAIN + ONSET :, TARGET] += surge
    return X[:N_TRAIN], X[N_TRAIN:]


def named(search, X, onset=ONSET):
    why = search.explain(X)
    assert (why["alarm"] >= onset).all()
    return [name for (name,) in why["columns"]]


@pytest.mark.parametrize(
    "kind", ["poisson", "overdispersed", "seasonal", "sparse", "bursty"]
)
def test_the_default_finds_a_surge_and_is_otherwise_quiet(kind):
    train, live = table(kind, 1000 if kind == "bursty" else 100)
    assert named(HierarchicalSearch().fit(train), live) == [TARGET]
    quiet = [counts(kind, 2000, seed) for seed in range(1, 6)]
    fits = [HierarchicalSearch().fit(X[:N_TRAIN]).predict(X[N_TRAIN:]) for X in quiet]
    # At the bound of 0.02 a table, two of five have a chance of 0.004.
    assert sum(len(alarms) > 0 for alarms in fits) <= 1


def test_a_surge_in_a_quiet_column_shows_beside_a_giant():
    X = counts()
    X[:, 5] = np.random.default_rng(1).lognormal(14, 1, len(X)).round()
    X[N_TRAIN + ONSET :, 4] += 15
    assert named(HierarchicalSearch().fit(X[:N_TRAIN]), X[N_TRAIN:]) == [4]


def test_hosts_that_woke_in_training_widen_the_envelope_of_silent_ones():
    X = np.zeros((400, 10))
    alone = HierarchicalSearch().fit(X).family_.upper_[9]
    X[300:310, :3] = 40
    assert alone < 2 < 39 < HierarchicalSearch().fit(X).family_.upper_[9]


def test_window_summaries_agree_with_pandas():
    X = np.random.default_rng(0).normal(size=(20, 40))
    X[X > 1.3] = np.nan
    windows = [pd.Series(x).dropna().rolling(5) for x in X]
    assert highest_reached(X).tolist() == [w.median().max() for w in windows]
    assert highest_held(X).tolist() == [w.min().max() for w in windows]


def test_each_row_is_one_probe_of_the_live_walk():
    train, live = table()
    search = HierarchicalSearch(n_anomalies=1).fit(train)
    result, why = search.trace(live[ONSET:]), search.explain(live[ONSET:])
    assert (result.anomalies, result.status) == ([TARGET], "found")
    assert result == search.search(TableSource(live[ONSET:]))
    assert result.walk["row"].tolist() == list(range(result.n_samples))
    assert why["alarm"].tolist() == [result.n_samples - 1]
    assert why[["n_samples", "evidence", "kind"]].to_numpy().tolist() == [
        [result.n_samples, result.evidence[0], "level up"]
    ]


def test_the_end_of_the_data_or_the_budget_names_nobody():
    train, live = table()
    ended = HierarchicalSearch(n_anomalies=1).fit(train).trace(live[: ONSET + 3])
    spent = HierarchicalSearch(max_samples=50).fit(train).update(live).trace([])
    assert (ended.status, ended.anomalies) == ("undecided", [])
    assert (spent.status, spent.anomalies, spent.n_samples) == ("undecided", [], 50)


def test_several_anomalies_are_each_named_once():
    train, live = table()
    live[ONSET:, [2, 20]] += 200
    assert sorted(named(HierarchicalSearch().fit(train), live)) == [2, TARGET, 20]
    assert len(named(HierarchicalSearch(n_anomalies=2).fit(train), live)) == 2


@pytest.mark.parametrize(
    "settings",
    [
        {"family": Poisson()},
        {"family": Poisson(benign_rate=np.geomspace(0.5, 50, 24))},
        {"family": Poisson(min_anomalous_rate=150), "policy": "irw"},
        {"family": Poisson(min_anomalous_rate=150), "internal_test": "fixed"},
        {"family": Envelope(min_shift=60), "policy": "cbrw"},
        {"policy": "ds"},
        {"leaf_test": "gllr"},
    ],
)
def test_step_and_saving_in_mid_walk_agree_with_predict(settings, tmp_path):
    train, live = table()
    search = HierarchicalSearch(cost=1e-4, **settings).fit(train)
    assert named(search, live) == [TARGET]
    (alarm,), stepped = search.predict(live)["ilocs"], []
    for row, values in enumerate(live[: alarm + 5]):
        if alarm - 8 <= row <= alarm:
            search.save(tmp_path / "search").close()
            search = load(tmp_path / "search.zip")
        stepped += [row] * search.step(values)
    assert stepped == [alarm]
    assert b"sktime_cpd.search._" not in pickle.dumps(search)


@pytest.mark.parametrize(
    ("family", "normal", "anomalous", "kind"),
    [
        (Exponential(), ("exponential", 1), ("exponential", 0.01), "level down"),
        (Bernoulli(), ("binomial", 1, 0.03), ("binomial", 1, 0.9), "level up"),
        (None, ("binomial", 1, 0.03), ("binomial", 1, 0.9), "level up"),
        (None, ("normal", 5, 1), ("normal", -3, 1), "level down"),
        (Gaussian(), ("normal", 5, 1), ("normal", -3, 1), "level down"),
        (
            Gaussian(anomalous_std=(5, 99)),
            ("normal", 5, 1),
            ("normal", 5, 9),
            "spread up",
        ),
    ],
)
def test_other_data_than_counts(family, normal, anomalous, kind):
    rng = np.random.default_rng(0)
    X = getattr(rng, normal[0])(*normal[1:], size=(800, 12))
    X[N_TRAIN + ONSET :, 7] = getattr(rng, anomalous[0])(*anomalous[1:], size=200)
    search = HierarchicalSearch(family=family, cost=1e-4).fit(X[:N_TRAIN])
    assert named(search, X[N_TRAIN:]) == [7]
    assert search.explain(X[N_TRAIN:])["kind"].tolist() == [kind]


def test_trees_come_from_column_levels_or_match_columns_by_name():
    train, live = table()
    levels = pd.MultiIndex.from_tuples([(j % 3, j % 4, f"h{j}") for j in range(24)])
    hosts = [f"h{j}" for j in range(24)]
    parents = {host: f"net{j % 5}" for j, host in reversed(list(enumerate(hosts)))}
    for columns, tree in [(levels, None), (hosts, parents), (hosts, Tree(24))]:
        search = HierarchicalSearch(tree=tree).fit(pd.DataFrame(train, columns=columns))
        X = pd.DataFrame(live, columns=columns)
        assert named(search, X) == search.trace(X).anomalies == [columns[TARGET]]
    walk = HierarchicalSearch(tree=parents).fit(pd.DataFrame(train, columns=hosts))
    group = walk.trace(live[: ONSET + 20]).walk.query("name == 'net1'").iloc[0]
    assert group["value"] == live[group["row"], 1::5].sum()
    with pytest.raises(ValueError, match="no column for the tree's leaves"):
        HierarchicalSearch(tree=parents).fit(pd.DataFrame(train).add_prefix("x"))
    with pytest.raises(ValueError, match="tree has 5 processes"):
        HierarchicalSearch(tree=Tree(5)).fit(train)


def test_gaps_and_outliers_neither_alarm_nor_hide():
    train, live = table()
    rng = np.random.default_rng(1)
    for part in (train, live):
        part[rng.random(part.shape) < 0.1] = part[30:60] = np.nan
        part[70] = 1e9
    live[:, [0, 10, 12]] = train[:, 3] = np.nan
    with pytest.warns(UserWarning, match=r"left out of the search, among them \[3\]"):
        search = HierarchicalSearch().fit(train)
    assert search.update(np.full((500, 24), np.nan)).trace([]).n_samples == 0
    assert named(search, live) == [TARGET]
    assert np.isfinite(search.transform_scores(live)["score"]).all()


@pytest.mark.parametrize("level", [0, 7, 0.5])
def test_constant_columns_stay_quiet_and_show_a_step(level):
    X = np.full((300, 5), float(level))
    X[200:, 3] += 12
    assert named(HierarchicalSearch().fit(X[:100]), X[100:]) == [3]


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_units_of_real_values_do_not_matter(scale, offset):
    X = np.random.default_rng(0).normal(size=(800, 9))
    X[600:, 4] -= 6

    def alarms(X):
        return HierarchicalSearch().fit(X[:500]).predict(X[500:])["ilocs"].tolist()

    assert alarms(X * scale + offset) == alarms(X) != []


def test_an_overflowing_sample_does_not_stall_the_walk():
    train, live = table()
    live[10:20] = 1e300
    search = HierarchicalSearch(family=Gaussian(), cost=1e-6).fit(train)
    assert TARGET in search.trace(live).anomalies


def test_a_stream_pipeline_takes_out_the_season():
    train, live = table("seasonal")
    steps = [("season", SeasonalAdjuster(period=96)), ("search", HierarchicalSearch())]
    assert named(StreamPipeline(steps).fit(train), live) == [TARGET]


def test_anomalies_inside_the_training_rows():
    X, y = counts(), np.zeros(800, dtype=int)
    X[300:450, TARGET] += 60
    y[300:450] = 1
    assert named(HierarchicalSearch().fit(X), X, 300) == [TARGET]
    later = table(surge=60)[1][10:]
    assert named(HierarchicalSearch().fit(X, y), later, ONSET - 10) == [TARGET]


def test_outputs_agree():
    train, live = table()
    X = pd.DataFrame(live, pd.date_range("2026", periods=len(live), freq="min"))
    search = HierarchicalSearch().fit(train)
    (why,) = search.explain(X).itertuples()
    scores = search.transform_scores(X)["score"]
    assert scores.index[scores >= 1].tolist() == [why.alarm_time]
    assert np.flatnonzero(search.transform(X)["labels"]).tolist() == [why.alarm]
    assert why.onset < why.alarm
    onsets = HierarchicalSearch(report="onset").fit(train).predict(X)
    assert onsets["ilocs"].tolist() == [why.onset]
    assert search.score(X, np.arange(len(X)) >= ONSET) == 1


def test_pipeline_and_grid_search():
    train, live = table()
    pipeline = make_pipeline(MaxAbsScaler(), HierarchicalSearch()).fit(train)
    assert len(pipeline.predict(live).query("ilocs >= @ONSET")) == 1
    X, y = np.vstack([train, live]), np.arange(800) >= N_TRAIN + ONSET
    grid = {"family__min_shift": [5000, 20]}
    search = GridSearchCV(
        HierarchicalSearch(family=Envelope()), grid, cv=TimeSeriesSplit(2)
    )
    assert search.fit(X, y).best_params_ == {"family__min_shift": 20}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("cost", 0), ("policy", "HDS"), ("internal_test", 1), ("leaf_test", None)],
        *[("n_anomalies", 0), ("confidence", 0.3), ("sample_size", 10**9)],
        *[("sample_size", [1, 0]), ("sample_size", []), ("restarts", 3)],
        *[("n_initial", -1), ("min_divergence", "x"), ("max_samples", 1.5)],
        *[("threshold", 0), ("report", "x"), ("tree", 3), ("family", "poisson")],
    ],
)
def test_a_bad_parameter_is_named(key, value):
    search = HierarchicalSearch(**{key: value})
    with pytest.raises(ValueError, match=f"{key} must be"):
        search.fit(counts(n_rows=50))
    assert not search.is_fitted


def test_a_negative_count_is_named_and_loses_no_state():
    train, live = table()
    search = HierarchicalSearch(family=Poisson()).fit(train)
    saved, live[7, 3] = pickle.dumps(search), -1
    for method, X in [
        (search.update, live),
        (search.fit, live),
        (search.step, live[7]),
    ]:
        with pytest.raises(ValueError, match=r"negative at row \d, column 3"):
            method(X)
        assert pickle.dumps(search) == saved


def test_a_flag_that_is_always_set_does_not_hold_the_walk():
    X = (np.random.default_rng(0).random((1500, 16)) < 0.05) * 1.0
    X[:, 3] = X[600:, 9] = 1
    why = HierarchicalSearch().fit(X[:300]).explain(X[300:])
    assert why["columns"].tolist() == [[9]]


def test_a_live_search_leaves_out_what_fit_left_out():
    X = np.random.default_rng(0).poisson(5, (1500, 8)) * 1.0
    X[:500, 2] = np.nan
    with pytest.warns(UserWarning, match="left out"):
        search = HierarchicalSearch().fit(X[:500])
    assert search.search(TableSource(X[500:])).anomalies == []


def test_cbrw_finds_a_fall_in_a_two_sided_set():
    X = np.random.default_rng(0).normal(size=(300, 8))
    X[:, 5] -= 8
    search = HierarchicalSearch(
        family=Gaussian(benign_mean=0, benign_std=1), policy="cbrw", n_anomalies=1
    )
    assert search.search(TableSource(X), n_processes=8).anomalies == [5]
