"""Files in the layouts that operators publish. All their figures are made up."""

import json
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import main
from cases import InputError, Profile, ReliabilityWarning, load_case
from cases.hours.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("error::cases.ReliabilityWarning")
HOURS = pd.date_range("2024-01-31", periods=48, freq="h")
MW = 600.0 + np.arange(48)


def grid(areas=("", ""), **more):
    buses = pd.DataFrame({"bus": [101, 102], "pd_mw": [600, 400], "area": areas})
    units = pd.DataFrame(
        {"bus": 101, "pmax_mw": [1000, 200], "forced_outage_rate": 0.1, "fuel": ["coal", "wind"]}
    )
    if "availability" in more:
        units["profile"] = ["", "wind"]
    lines = pd.DataFrame({"from_bus": [101], "to_bus": 102, "x_pu": 0.1, "forced_outage_rate": 0})
    return br.System(buses, units, lines, **more)


PLAIN = grid()


def lines(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def year_of(first, last=None, **more):
    return pd.date_range(f"{first}-01-01", f"{last or first}-12-31 23:00", freq="h", **more)


@pytest.fixture
def read(write):
    def timeline(text, system=PLAIN, **how):
        return Timeline.of(system, Profile(write("load.csv", text), **how))

    return timeline


def assert_read(timeline, mw=MW, times=HOURS):
    assert timeline.load_mw(PLAIN) == pytest.approx(mw)
    assert times is None or timeline.stamps.tolist() == times.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%dT%H",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H.%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I %p",
        "%Y/%m/%d %Hh%M",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        '"%A, %B %d, %Y %H:%M"',
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%Y%m%d%H",
        "%Y%m%d:%H%M",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_date_spellings(read, form):
    assert_read(read(lines("time,MW", HOURS.strftime(form), MW)))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Date,Time", [HOURS.strftime("%d/%m/%Y"), HOURS.strftime("%H:%M")]),
        ("Date,Time", [HOURS.strftime("%Y%m%d"), HOURS.strftime("%H%M")]),
        ("Date,Time", [HOURS.date, HOURS.hour / 24]),
        ("Date,Time", [HOURS.date, HOURS.hour + 1]),
        ("Date,Time", [np.where(HOURS.hour, "", HOURS.date), HOURS.strftime("%H:%M")]),
        ("Date,Period", [HOURS.date, [f"{hour:02}:00-{hour + 1:02}:00" for hour in HOURS.hour]]),
        ("Date,Hour", [HOURS.date, HOURS.hour + 1]),
        ("Date,Hour", [HOURS.date, HOURS.hour]),
        ("Date,Hour", [HOURS.date, np.arange(1, 49)]),
        ("Date,HE", [HOURS.date, [f"HE{hour + 1:02}" for hour in HOURS.hour]]),
        ("OperDay,HourEnding,DSTFlag", [HOURS.date, [f"{hour + 1:02}:00" for hour in HOURS.hour], "N" * 48]),
        ("Year,Month,Day,Hour", [HOURS.year, HOURS.month, HOURS.day, HOURS.hour + 1]),
        ("Interval End", [HOURS + pd.Timedelta(hours=1)]),
        ("end,start", [HOURS + pd.Timedelta(hours=1), HOURS]),
        ("date", [np.round(45322 + np.arange(48) / 24, 4)]),
        ("", [HOURS]),
    ],
)
def test_columns_that_tell_the_time(read, header, columns):
    assert_read(read("Load forecast\n\n" + lines(f"{header},Load (MW)", *columns, MW)))


@pytest.mark.parametrize("order", [np.arange(48)[::-1], np.random.default_rng(0).permutation(48)])
def test_any_order(read, order):
    assert_read(read(lines("time,MW", HOURS[order], MW[order])))
    assert_read(read(lines("hour,MW", order + 1, MW[order])), times=None)


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_short_steps_are_averaged(read, minutes):
    times, each = pd.date_range(HOURS[0], periods=48 * 60 // minutes, freq=f"{minutes}min"), 60 // minutes
    mw = MW.repeat(each) + np.tile(np.linspace(-9, 9, each), 48)
    assert_read(read(lines("time,MW", times, mw)))
    assert_read(read(lines("time,Load [MWh]", times, mw / each)))
    assert_read(read(lines("date,period,MW", times.date, np.arange(len(mw)) % (24 * each) + 1, mw)))
    assert_read(read(lines("time,MW", times + pd.Timedelta(minutes=minutes), mw), hour_ending=True))


@pytest.mark.parametrize("step", ["90min", "3h", "24h"])
def test_long_steps_are_held(read, step):
    times = pd.date_range(HOURS[0], HOURS[-1], freq=step)
    with pytest.warns(ReliabilityWarning, match="held"):
        timeline = read(lines("time,MW", times, MW[: len(times)]))
    assert (timeline.hours, timeline.load_mw(PLAIN).mean()) == (48, pytest.approx(MW[: len(times)].mean()))


@pytest.mark.parametrize("clock", [HOURS, np.tile(np.arange(1, 25), 2)], ids=["stamps", "hours"])
@pytest.mark.parametrize(
    "order", [np.arange(96), np.arange(96).reshape(2, -1).T.ravel()], ids=["blocks", "mixed"]
)
def test_a_row_for_each_zone_and_hour(read, clock, order):
    columns = np.tile(clock.astype(str), 2), np.repeat(["AA", "BB"], 48), np.r_[MW, np.full(48, 400)]
    text = lines("time,zone,mw", *(each[order] for each in columns))
    assert_read(read(text), MW + 400, None)
    assert_read(read(text, column="aa"), MW, None)
    timeline = read(text, grid(("BB", "AA")))
    assert timeline.load_factors[0, timeline.load_column] == pytest.approx([400 / 600, 600 / 400])


def test_rows_of_one_time_that_nothing_tells_apart(read):
    with pytest.raises(InputError, match=r"row 50.*twice"):
        read(lines("time,MW", [*HOURS, *HOURS], [*MW, *MW + 1]))
    with pytest.warns(ReliabilityWarning, match="taken once"):
        assert_read(read(lines("time,MW", [*HOURS, HOURS[5]], [*MW, MW[5]])))
    with pytest.raises(InputError, match="several series: 'forecast', 'actual'"):
        read(lines("time,kind,MW", [*HOURS, *HOURS], np.repeat(["forecast", "actual"], 48), [*MW, *MW]))


def test_a_gap_is_named(read):
    times = [
        *pd.date_range("2024-01-01", periods=48, freq="h"),
        *pd.date_range("2024-01-20", periods=24, freq="h"),
    ]
    with pytest.warns(ReliabilityWarning, match="row 50.*408 hours.*2024-01-03 00:00 to 2024-01-19 23:00"):
        assert read(lines("time,MW", times, [700] * 72)).hours == 72


def test_a_day_a_row(read):
    days = MW.reshape(2, 24).T
    for hours in (
        range(1, 25),
        range(24),
        [f"HE{n}" for n in range(1, 25)],
        [f"{n:02}:00" for n in range(24)],
    ):
        header = ",".join(map(str, hours))
        assert_read(read(lines(f"Date,{header},Peak", HOURS.date[::24], *days, days.max(axis=0))))
    assert_read(read(lines(header, *days)), times=None)


def test_hours_or_buses(read, rts24):
    text = lines(",".join(map(str, range(1, 25))), *np.full((24, 365), 0.5))
    with pytest.raises(InputError, match="hours of a day, or buses"):
        read(text, rts24)
    assert [read(text, rts24, day_a_row=answer).hours for answer in (True, False)] == [8760, 365]


def test_ercot(read):
    stamps = [f"11/03/2024 {hour:02}:00" for hour in range(1, 25)]
    stamps.insert(2, "11/03/2024 02:00 DST")
    text = lines("HourEnding,COAST,WEST,TOTAL", stamps, MW[:25], [300] * 25, MW[:25] + 300)
    timeline = read(text)
    assert_read(timeline, MW[:25] + 300, None)
    assert timeline.stamps.hour.tolist() == [0, 1, *range(1, 24)]
    assert read(text.replace("TOTAL", "ERCOT"), grid(("Coast", "West"))).load_factors[0].tolist() == [1, 0.75]
    assert read(text, zone="America/Chicago").stamps.is_unique
    assert read(text, column="WEST", unit="peak").load_factors.max() == 1
    spring = [f"03/10/2024 {hour:02}:00" for hour in range(1, 25) if hour != 3]
    assert read(lines("Hour Ending,ERCOT", spring, MW[:23])).hours == 23


@pytest.mark.parametrize("zone", ["Time (CET/CEST)", "Time (CET)", "Time"])
def test_entsoe(read, zone):
    times = pd.date_range("2020-03-29", periods=97, freq="15min").strftime("%d.%m.%Y %H:%M")
    spans = [f'"{start} - {end}"' for start, end in pairwise(times)]
    actual = ['""' if 8 <= row < 12 else f'"{700 + row // 4}"' for row in range(96)]
    forecast = [cell.replace("7", "8", 1) for cell in actual]
    header = f'"{zone}","Day-ahead Total Load Forecast [MW] - BZN|XY","Actual Total Load [MW] - BZN|XY"'
    text = lines(header, spans, forecast, actual)
    with pytest.raises(InputError, match=r"Forecast.*Actual.*--load-column"):
        read(text)
    assert_read(read(text, column="actual"), 700 + np.delete(np.arange(24), 2), None)


def test_pjm_and_eia(read):
    utc = pd.date_range("2024-11-03 04:00", periods=48, freq="h", tz="UTC")
    form = "%m/%d/%Y %I:%M:%S %p"
    local, plain = (each.repeat(3).strftime(form) for each in (utc.tz_convert("America/New_York"), utc))
    mw = np.c_[MW - 100, np.full(48, 100), MW].ravel()
    header = "datetime_beginning_utc,datetime_beginning_ept,mkt_region,zone,load_area,mw,is_verified"
    zones = ["AE", "BC", "RTO"] * 48
    assert_read(
        read(lines(header, plain, local, ["M", "M", "RTO"] * 48, zones, zones, mw, ["True"] * 144)), MW, utc
    )
    header = (
        "Balancing Authority,Local Time at End of Hour,UTC Time at End of Hour,Demand Forecast (MW),Demand "
        "(MW)"
    )
    text = lines(
        header, ["AA", "BB", "CC"] * 48, local, plain, ["" for _ in mw], [f'"{2 * each:,.0f}"' for each in mw]
    )
    assert_read(read(text, column=["Demand (MW)", "CC"]), 2 * MW, utc - pd.Timedelta(hours=1))


def test_settlement_periods_of_a_long_day(read):
    dates = ["27-OCT-2024"] * 50 + ["28-OCT-2024"] * 48
    text = lines(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND",
        dates,
        [*range(1, 51), *range(1, 49)],
        np.arange(98) // 2 + 600,
    )
    assert_read(read(text), 600 + np.arange(49), None)


def test_missing_values(read):
    text = lines("time,MW", HOURS, ["MISSING" if row in (3, 4, 20) else mw for row, mw in enumerate(MW)])
    with pytest.raises(InputError, match=r"row 5.*'MISSING'.*3 rows of 48.*--fill-gaps"):
        read(text)
    with pytest.raises(InputError, match=r"row 5.*a gap of 2 hours"):
        read(text, fill_gaps_h=1)
    with pytest.warns(ReliabilityWarning, match="filled 4 hours"):
        assert_read(read(text.replace(f"{HOURS[9]},{MW[9]}\n", ""), fill_gaps_h=2))


def test_other_columns_beside_the_load(read):
    assert_read(read(lines("hour,load MW,temperature", range(48), MW, [-3] * 48)), times=None)
    with pytest.warns(ReliabilityWarning, match="left out 'wind MW'"):
        read(lines("hour,load MW,wind MW", range(48), MW, MW))


def test_units(read):
    for unit, values in (("kW", MW * 1000), ("gw", MW / 1000), ("%", MW / 10), ("factor", MW / 1000)):
        assert_read(read(lines("time,load", HOURS, values), unit=unit))
    with pytest.raises(InputError, match="in % or in MW"):
        read(lines("time,load", HOURS, MW / 10))
    with pytest.raises(InputError, match="Unknown unit"):
        Profile("load.csv", unit="amps")


def test_dates_that_may_be_read_either_way(read):
    times = [f"0{day}/0{month}/2024 {hour}:00" for day, month in ((1, 2), (5, 7)) for hour in range(24)]
    with pytest.raises(InputError, match="--day-first"):
        read(lines("time,MW", times, MW))
    with pytest.warns(ReliabilityWarning, match="gap"):
        assert read(lines("time,MW", times, MW), day_first=True).stamps[-1].month == 7


def test_load_and_wind_are_paired_by_time(read):
    wind = pd.DataFrame({"wind": np.arange(48) / 100}, HOURS.tz_localize("UTC"))
    text = lines("time,MW", HOURS.strftime("%Y-%m-%d %H:%M-08:00"), MW)
    system = grid(availability=wind)
    for each in (system, system.replace(availability=system.availability * 1.0)):
        assert (
            read("\n".join(text.split("\n")[:25]), each).unit_factors[:, 1].tolist()
            == wind["wind"][8:32].tolist()
        )
    with pytest.warns(ReliabilityWarning, match="covers 40 of the 48 hours"):
        assert_read(read(text, system), MW[:40], None)
    with pytest.warns(ReliabilityWarning, match="no time zone"):
        assert read(text.replace("-08:00", ""), system).unit_factors[0, 1] == 0


def test_renewables_ninja(write):
    remarks = "# Renewables.ninja Wind (Point API) - 52.1, 4.3 - Version: 1.1\n"
    remarks += "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
    remarks += '# {"units": {"time": "UTC"}, "params": {"lat": "52.1", "capacity": "2000", "height": "80"}}\n'
    columns = HOURS.strftime("%Y-%m-%d %H:%M"), HOURS + pd.Timedelta(hours=1), np.arange(48) * 20.5, MW / 100
    file = write("ninja.csv", remarks + lines("time,local_time,electricity,wind_speed", *columns))
    timeline = Timeline.of(load_case(PLAIN, profiles={"wind": file}), 1.0)
    assert timeline.unit_factors[:, timeline.unit_column[1]] == pytest.approx(np.arange(48) * 20.5 / 2000)
    assert timeline.stamps.tolist() == HOURS.tz_localize("UTC").tolist()


def test_a_remark_as_wide_as_the_table(read):
    text = lines("time,local,power", HOURS, HOURS + pd.Timedelta(hours=1), MW * 1000)
    assert_read(
        read("# Units: time in UTC, local in CET, power in kW\n" + text), MW, HOURS.tz_localize("UTC")
    )


def test_weather_years_give_indices_per_year(tmp_path):
    times = year_of(2019, 2021)
    load = pd.Series(np.where(times.year == 2020, 1.1, 0.1), times)
    study = br.assess(PLAIN, "convolution", load=load)
    assert study.timeline.years == (("2019", 8760), ("2020", 8784), ("2021", 8760))
    assert (study.lole.value, study.lole.unit) == (pytest.approx((8784 * 0.19 + 2 * 8760 * 0.01) / 3), "h/yr")
    with pytest.warns(ReliabilityWarning, match=r"left out: 2021 \(4,000 hours"):
        assert len(Timeline.of(PLAIN, load[:-4760]).years) == 2
    assert [name for name, _ in Timeline.of(PLAIN, load["2019-07":"2021-06"]).years] == ["2019/20", "2020/21"]


def test_weather_years_side_by_side_or_named_in_a_column(read):
    for text in (
        lines("Date,Hour,1982,1983", HOURS.strftime("%d.%m."), HOURS.hour + 1, MW, MW + 48),
        lines("year,hour,MW", np.repeat([1982, 1983], 48), [*range(48)] * 2, [*MW, *MW + 48]),
        lines("time,weather year,MW", [*HOURS] * 2, np.repeat([1982, 1983], 48), [*MW, *MW + 48]),
    ):
        timeline = read(text)
        assert (timeline.years, timeline.period_h) == ((("1982", 48), ("1983", 48)), 48)
        assert_read(timeline, 600 + np.arange(96), None)
    assert Timeline.of(PLAIN, {2019: [1.0] * 8760, 2020: [0.5] * 8784}).years == (
        ("2019", 8760),
        ("2020", 8784),
    )


def test_one_year_of_load_serves_each_year_of_wind(tmp_path):
    times = year_of(2019, 2020, tz="Europe/Berlin")
    system = grid(availability=pd.DataFrame({"wind": times.month / 100 + (times.year == 2020) / 2}, times))
    later = year_of(2030, tz="Europe/Berlin")
    with pytest.warns(ReliabilityWarning, match="place in the year"):
        timeline = Timeline.of(system, pd.Series(1.0, later))
    assert timeline.unit_factors[:, 1] == pytest.approx(np.r_[later.month / 100, later.month / 100 + 0.5])
    study = br.assess(system, "convolution", load=np.ones(8760))
    study.save(tmp_path / "years.study")
    again = br.load_study(tmp_path / "years.study")
    assert again.timeline.years == timeline.years == (("2019", 8760), ("2020", 8760))
    assert Timeline.of(again.system, 1.0).stamps.tolist() == times.tolist()


def test_hourly_unavailability_is_paired_by_time():
    hourly = pd.DataFrame({"cold": np.arange(48) / 100}, HOURS)
    system = PLAIN.replace(
        generators=PLAIN.generators.assign(outage_profile=["cold", ""]), hourly_unavailability=hourly
    )
    study = br.assess(system, "convolution", load=pd.Series(1.0, HOURS[10:12]))
    assert study.hours["lolp"].tolist() == pytest.approx([0.1, 0.11])


def test_the_flags(write, folder):
    case = folder(
        buses="bus,pd_mw\n1,1000\n",
        generators="bus,pmax_mw,FOR,MTTR,profile\n1,600,0,1,\n1,200,0,1,wind\n",
        branches="from_bus,to_bus,x_pu\n",
    )
    load = write(
        "load.csv", lines("time,forecast,actual", HOURS, MW, np.where(HOURS.hour == 5, np.nan, 700e3))
    )
    wind = write("wind.csv", lines("time,north MW,south MW", HOURS, [200] * 48, [50] * 48))
    flags = ["--load", load, "--load-column", "actual", "--load-unit", "kW", "--fill-gaps", 1]
    flags += ["--profile", f"wind={wind}:south", "--method", "convolution", "--json"]
    result = run("analyze", case, *flags)
    assert json.loads(result.stdout)["indices"]["eens"]["value"] == pytest.approx(48 * 50)
    assert "filled 2 hours" in result.stderr
    assert run("analyze", case, "--load-unit", "MW").exit_code == 2


def run(*arguments):
    with warnings.catch_warnings(action="default"):
        return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
