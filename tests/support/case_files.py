"""Small cases in each text format, and a way to compare what is read from them."""

import pandas as pd

MATPOWER = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    400 3 0    0  0 0 1 1 0 230 1 1.1 0.9;
    7   1 60   10 0 0 1 1 0 230 1 1.1 0.9;
    101 1 40.5 5  0 0 2 1 0 138 1 1.1 0.9;
];
mpc.gen = [
    400 50 0 30 -30 1.02 100 1 80 10;
    400 50 0 30 -30 1.02 100 1 70 10;
];
mpc.branch = [
    400 7   0.01 0.1 0.02 90 0 0 0    0 1;
    7   400 0.01 0.1 0.02 90 0 0 0    0 1;
    7   101 0    0.2 0    0  0 0 1.05 0 1;
];
"""

RAW_33 = """0, 100.0, 33, 0, 0, 60.0 / a comment
a title, with 'a quote

400,'NORTH/1, A', 230.0, 3, 1, 1, 1, 1.0, 0.0, 1.1, 0.9
7,'MID', 230.0, 1, 1
101,'SOUTH', 138.0, 1, 2
0 / END OF BUS DATA
7,'1 ', 1, 1, 1, 60.0, 10.0
101,'1 ', 1, 2, 1, 40.5, 5.0
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
400,'1 ', 50, 0, 30, -30, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 80, 10
400,'2 ', 50, 0, 30, -30, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 70, 10
0 / END OF GENERATOR DATA
400, 7,'1 ', 0.01, 0.1, 0.02, 90, 0, 0, 0, 0, 0, 0, 1
7, -400,'2 ', 0.01, 0.1, 0.02, 90
0 / END OF BRANCH DATA
7, 101, 0,'1 ', 1, 1, 1, 0, 0, 2,'', 1
0, 0.2, 100
1.05, 0, 0, 0, 0, 0
1.0, 0
0 / END OF TRANSFORMER DATA
Q
"""

TABLES = {
    "buses": "bus,pd_mw,area\n400,0,1\n7,1060.5,1\n101,40.25,2\n",
    "generators": "name,bus,pmax_mw,forced_outage_rate\nZürich,400,1200,0.12\n007,400,70.5,0.02\n",
    "branches": "from_bus,to_bus,x_pu,rating_mva,failure_rate_per_yr,mttr_h\n"
    "400,7,0.1,1500,0.24,16\n7,101,0.25,,0.5,10\n",
}

_NETWORK = {
    "buses": ["pd_mw", "qd_mvar", "area"],
    "generators": ["bus", "pmax_mw", "qmin_mvar", "qmax_mvar", "vset_pu"],
    "branches": ["from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "rating_mva", "shift_deg"],
}


def assert_same_network(one, other):
    for title, columns in _NETWORK.items():
        pd.testing.assert_frame_equal(
            getattr(one, title)[columns], getattr(other, title)[columns], rtol=1e-12
        )
    assert one.arrays.tap.tolist() == other.arrays.tap.tolist()
    pd.testing.assert_series_equal(one.unavailability, other.unavailability, rtol=1e-12)
