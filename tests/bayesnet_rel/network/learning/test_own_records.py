"""Dependence, gaps and outage logs, on records drawn from a network that is known."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cases.errors.ReliabilityWarning")
COMPONENTS = ["A", "B2x", "C", "D", "E"]


def drawn(count, seed=0):
    """A storm fells A and B2x; C often takes D with it; load is lost with A and B2x, or with D and E."""
    rng = np.random.default_rng(seed)
    storm = rng.random(count) < 0.06
    a, b = rng.random((2, count)) < np.where(storm, 0.3, 0.01)
    c, e = rng.random((2, count)) < 0.08
    d = rng.random(count) < np.where(c, 0.4, 0.02)
    table = pd.DataFrame(dict(zip(COMPONENTS, (a, b, c, d, e), strict=True))).astype(int)
    return table.assign(weather=np.where(storm, "storm", "calm"), blackout=(a & b | d & e).astype(int))


@pytest.fixture(scope="module")
def records():
    return drawn(100_000)


def exact_posteriors():
    storm, a_and_b = np.array([0.94, 0.06]), np.array([0.01, 0.3]) ** 2
    d = 0.08 * 0.4 + 0.92 * 0.02
    lines, units = storm @ a_and_b, 0.08 * d
    lost = lines + units - lines * units
    with_storm = 0.06 * (1 - (1 - 0.09) * (1 - units))
    return {"weather": with_storm / lost, "C": 0.08 * (1 - (1 - lines) * (1 - 0.4 * 0.08)) / lost}


def links(net):
    return {frozenset((parent, name)) for name in COMPONENTS for parent in net.parents(name)}


@pytest.mark.parametrize("dependence", ["score", "mutual_information"])
@pytest.mark.parametrize("empty_share", [0, 0.1])
def test_the_edges_and_posteriors_of_a_common_cause_are_found(records, dependence, empty_share):
    gaps = np.random.default_rng(1).random((len(records), 5)) < empty_share
    table = records.assign(**records[COMPONENTS].mask(gaps))
    net = br.learn(table, target="blackout", dependence=dependence)
    assert links(net) == set(map(frozenset, [("weather", "A"), ("weather", "B2x"), ("C", "D")]))
    posterior = net.causes()["posterior"]
    assert posterior[["weather", "C"]].to_dict() == pytest.approx(exact_posteriors(), abs=0.02)


def test_taking_outages_as_independent_misses_the_risk(records):
    table = records.drop(columns="weather")
    tied, free = (br.learn(table, target="blackout", dependence=each) for each in ("score", None))
    assert tied.probability("blackout") == pytest.approx(records["blackout"].mean(), rel=0.03)
    assert free.probability("blackout") < 0.6 * records["blackout"].mean()


def test_a_weight_of_2_equals_the_row_twice(records):
    counted = records.value_counts().rename("weight").reset_index()
    plain, weighted = (br.learn(each, target="blackout").causes()["posterior"] for each in (records, counted))
    assert weighted.to_dict() == pytest.approx(plain.to_dict(), abs=1e-9)


def test_true_edges_are_stable_and_a_forbidden_one_goes(records):
    net = br.learn(records.head(20_000), target="blackout")
    edges = net.edges(resamples=4)
    assert edges.loc[("weather", "A"), "stability"] == 1 and (edges["mutual_information"] >= 0).all()
    assert frozenset(("weather", "A")) not in links(net.with_edges(forbid=[("weather", "A")]))
    assert "E" in net.with_edges(require=[("E", "A")]).parents("A")


def test_it_is_saved_whole(records, tmp_path):
    net = br.learn(records.head(20_000), target="blackout")
    net.save(tmp_path / "own.network")
    pd.testing.assert_frame_equal(br.load_network(tmp_path / "own.network").causes(), net.causes())


def test_the_command_writes_a_network_and_its_report(records, tmp_path):
    records.head(5000).rename(columns={"A": "<i>A"}).to_csv(path := tmp_path / "records.csv", index=False)
    arguments = ["learn", str(path), "--target", "blackout", "--out", str(tmp_path / "out"), "--json"]
    answer = json.loads(CliRunner().invoke(main, arguments).stdout)
    assert answer["probability"]["LOL"] == br.load_network(tmp_path / "out/results.network").probability(
        "LOL"
    )
    page = (tmp_path / "out/report.html").read_text()
    assert "weather: storm" in page and "weather → &lt;i&gt;A" in page and "<i>A" not in page
    assert CliRunner().invoke(main, arguments).exit_code == 2


def simulated_log(hours, mttf_h, mttr_h, rng):
    ends = np.cumsum(rng.exponential([mttf_h, mttr_h], (int(3 * hours / mttf_h) + 9, 2))).reshape(-1, 2)
    return pd.DataFrame(ends[ends[:, 0] < hours], columns=["start", "end"])


def test_the_intervals_of_a_logs_rates_hold_the_truth():
    rng = np.random.default_rng(0)
    log = pd.concat(simulated_log(20_000, 1960, 40, rng).assign(component=f"U{n}") for n in range(200))
    rates = br.OutageLog(log, start=0, end=20_000).rates()
    for low, truth, high in [
        ("low", 0.02, "high"),
        ("mttr_low_h", 40, "mttr_high_h"),
        ("failure_rate_low", 8760 / 1960, "failure_rate_high"),
    ]:
        assert 0.92 <= ((rates[low] <= truth) & (truth <= rates[high])).mean() < 1


def test_a_log_becomes_records_that_weigh_their_time():
    rows = [
        ("G1", "2024-01-01 00:00", "2024-01-01 06:00"),
        ("L1", "2024-01-01 04:00", "2024-01-01 08:00"),
        ("LOL", "2024-01-01 04:00", "2024-01-01 06:00"),
    ]
    log = br.OutageLog(pd.DataFrame(rows, columns=["Component", "Start", "End"]), end="2024-01-01 10:00")
    table = log.records()
    assert table[["G1", "L1", "LOL"]].to_numpy().tolist() == [[1, 0, 0], [1, 1, 1], [0, 1, 0], [0, 0, 0]]
    assert table["weight"].tolist() == pytest.approx([0.4, 0.2, 0.2, 0.2])


def test_a_log_updates_a_cases_rates_as_a_prior(rbts):
    rows = pd.DataFrame({"component": "G1", "start": np.arange(50) * 1000.0}).eval("end = start + 100")
    updated = br.OutageLog(rows, end=50_000, components=rbts.components).update(rbts)
    assert rbts.unavailability["G1"] < 0.09 < updated.unavailability["G1"] < 0.1
    assert 0 < updated.unavailability["G2"] < rbts.unavailability["G2"]


def test_a_log_that_ends_before_it_starts_names_its_row():
    with pytest.raises(br.InputError, match="before the start"):
        br.OutageLog(pd.DataFrame({"component": ["G1"], "start": [5], "end": [3]}))


@pytest.fixture(scope="module")
def plain():
    down = np.random.default_rng(0).random((3000, 2)) < 0.2
    return pd.DataFrame({"T1": down[:, 0], "T2": down[:, 1], "LOL": down.all(axis=1)}).astype(int)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.assign(WEIGHT=1),
        lambda table: table.assign(
            Remarks="checked", timestamp=pd.date_range("2024", periods=3000, freq="h")
        ),
        lambda table: table.replace({0: "no", 1: "Yes"}),
        lambda table: table.rename(columns=str.lower).rename(columns={"t1": "T1", "t2": "T2"}),
    ],
)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_records_as_people_keep_them(plain, write, spoil, separator):
    path = write("records.csv", "Outage records\n" + spoil(plain).to_csv(sep=separator))
    assert br.learn(path).probability("LOL") == pytest.approx(br.learn(plain).probability("LOL"), rel=0.02)


def test_a_breaker_is_a_component_and_no_bus(plain):
    assert "Breaker1" in br.learn(plain.assign(Breaker1=plain["LOL"] * (plain.index % 2))).causes().index


def test_a_bad_weight_among_words_names_its_row(write):
    path = write("records.csv", "T1,T2,LOL,weight\nup,up,served,heavy\ndown,down,lost,1\n")
    with pytest.raises(br.InputError, match="row 2"):
        br.learn(path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="G3"), "G3"),
        (lambda table: table[table["LOL"] == 1], "(?i)only|every"),
        (
            lambda table: table.assign(**{n: 1 - table[n] for n in table.filter(regex="^[GL][0-9]")}),
            "1 means",
        ),
    ],
)
def test_records_that_do_not_fit_their_system_say_why(rbts, spoil, message):
    table = br.assess(rbts, "crude", samples=5000, frequency=False).dataset()
    with pytest.warns(br.ReliabilityWarning, match=message):
        br.learn(spoil(table), system=rbts)
