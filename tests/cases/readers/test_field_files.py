import re
import shutil

import numpy as np
import pandas as pd
import pytest

from cases import load_case
from cases.hours.timeline import Timeline


@pytest.fixture(scope="module")
def source(field_files):
    return load_case(field_files / "rts_gmlc")


@pytest.mark.parametrize(
    ("name", "sizes", "load_mw"),
    [
        ("case_ACTIVSg200.m", (200, 38, 245, 0), 1475.69),
        ("pglib_opf_case89_pegase.m", (89, 12, 210, 0), 5727.89),
        ("case7_tplgy.m", (6, 3, 2, 1), 250),
        ("IEEE_14_v35_3_nudox_1_hvdc_desf_rates_fs_ss.raw", (20, 5, 27, 2), 289),
    ],
)
@pytest.mark.filterwarnings("ignore:.*looks like a default")
def test_sizes_and_load(field_files, name, sizes, load_mw):
    system = load_case(field_files / name)
    assert tuple(map(len, (system.buses, system.generators, system.branches, system.dc_lines))) == sizes
    assert system.arrays.pd_mw.sum() == pytest.approx(load_mw)


@pytest.mark.filterwarnings("ignore:.*looks like a default")
def test_the_voltages_that_psse_solved_balance_the_network_as_read(field_files):
    """The file has off-nominal taps, a phase shifter and a three-winding transformer."""
    path = field_files / "IEEE_14_v35_3_nudox_1_hvdc_desf_rates_fs_ss.raw"
    system = load_case(path)
    arrays, buses, table = system.arrays, system.buses, system.branches
    records = re.findall(r"(?m)^ *\d+,'.*", path.read_text().partition("END OF BUS DATA")[0])
    solved = np.array([record.split(",")[7:9] for record in records], dtype=float)
    voltage = solved[:, 0] * np.exp(1j * np.radians(solved[:, 1]))

    series = 1 / (table["r_pu"] + 1j * table["x_pu"]).to_numpy()
    at_end = series + 0.5j * table["b_pu"].to_numpy()
    ratio = arrays.tap * np.exp(1j * np.radians(table["shift_deg"].to_numpy()))
    start, end = arrays.from_bus, arrays.to_bus
    admittance = np.diag(buses["gs_mw"] + 1j * buses["bs_mvar"]) / system.base_mva
    np.add.at(admittance, (start, start), at_end / abs(ratio) ** 2)
    np.add.at(admittance, (end, end), at_end)
    np.add.at(admittance, (start, end), -series / ratio.conj())
    np.add.at(admittance, (end, start), -series / ratio)
    voltage = np.append(voltage, -admittance[-1, :-1] @ voltage / admittance[-1, -1])  # the star point

    flow_mw = (voltage * (admittance @ voltage).conj()).real * system.base_mva
    output_mw = np.bincount(arrays.unit_bus, system.generators["pg_base_mw"], len(buses))
    has_no_converter = ~buses.index.isin(system.dc_lines[["from_bus", "to_bus"]].to_numpy().ravel())
    np.testing.assert_allclose(
        flow_mw[has_no_converter], (output_mw - arrays.pd_mw)[has_no_converter], atol=0.1
    )


def branches(system):
    table = system.branches.assign(tap=system.arrays.tap)
    columns = ["from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "rating_mva", "tap"]
    return sorted(table[columns].to_numpy().round(6).tolist())  # the .raw file writes r = 0 as 1e-7


def firm_units(system):
    """The other two formats have wind and sun out of service."""
    units = system.generators
    if system.availability.size:
        units = units[~units["type"].isin(["WIND", "PV", "RTPV"])]
    return sorted(units[["bus", "pmax_mw"]].to_numpy().tolist())


@pytest.mark.parametrize("name", ["RTS_GMLC.m", "RTS-GMLC.RAW"])
def test_rts_gmlc_is_one_network_in_three_formats(field_files, source, name):
    other = load_case(field_files / name)
    columns = ["pd_mw", "qd_mvar", "area", "base_kv", "bs_mvar", "condenser_qmin_mvar", "condenser_qmax_mvar"]
    pd.testing.assert_frame_equal(other.buses[columns], source.buses[columns])
    assert branches(other) == branches(source)
    assert firm_units(other) == firm_units(source)
    assert other.dc_lines.to_numpy().tolist() == (
        source.dc_lines.to_numpy().tolist() if name.endswith(".m") else []
    )


def test_rts_gmlc_outages_and_series(field_files, source):
    assert source.unavailability[["101_CT_1", "A1"]].tolist() == pytest.approx([0.1, 4.38e-4], rel=1e-3)
    assert source.unavailability.notna().all()
    timeline = Timeline.of(source, "case")
    regional = pd.read_csv(field_files / "rts_gmlc" / "DAY_AHEAD_regional_Load.csv")
    np.testing.assert_allclose(timeline.load_mw(source), regional[["1", "2", "3"]].sum(axis=1))
    wind = source.generators.loc["309_WIND_1"]
    assert source.availability[wind["profile"]][0] * wind["pmax_mw"] == pytest.approx(142.8)


def test_rts_gmlc_in_its_own_folders(field_files, tmp_path):
    for folder, pattern in (("SourceData", "[bg]*.csv"), ("timeseries_data_files/WIND", "*wind.csv")):
        (tmp_path / folder).mkdir(parents=True)
        for file in (field_files / "rts_gmlc").glob(pattern):
            shutil.copy(file, tmp_path / folder)
    system = load_case(tmp_path)
    assert system.availability.shape == (8784, 4)
    assert any("57 units of wind or sun" in note for note in system.notes)


@pytest.mark.filterwarnings("error")
def test_rts_gmlc_tables_serve_as_outage_tables(field_files, source):
    tables = [field_files / "rts_gmlc" / name for name in ("gen.csv", "branch.csv")]
    system = load_case(field_files / "RTS_GMLC.m", outages=tables)
    np.testing.assert_allclose(system.unavailability[-120:], source.unavailability[-120:])
    units = system.generators.index
    np.testing.assert_allclose(system.unavailability[units], source.unavailability[units])
