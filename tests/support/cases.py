"""A small MATPOWER case, written for the tests."""

SMALL = """function mpc = small
%SMALL  Four buses near Zürich; it's 100% made up.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t2\t2\t20\t5\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t7\t1\t90\t20\t2\t10\t1\t1\t0\t230\t1\t1.1\t0.9;
\t4\t1\t40\t10\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
];
mpc.gen = [
\t1\t0\t0\tInf\t-Inf\t1.02\t100\t1\t200\t0;
\t2\t60\t0\tInf\t-Inf\t1.01\t100\t1\t200\t0;
\t4\t33\t0\tInf\t-Inf\t1\t100\t0\t200\t0;
];
mpc.branch = [
\t1\t2\t0.01\t0.1\t0.02\t120\t0\t0\t0\t0\t1\t-360\t360;
\t2\t7\t0.02\t0.2\t0.02\t0\t0\t0\t0\t0\t1\t-360\t360;
\t4\t7\t0.002\t0.05\t0\t0\t0\t0\t0.8\t-3\t1\t-360\t360;
\t1\t4\t0.01\t0.125\t0.02\t0\t0\t0\t0\t0\t1\t-360\t360;
\t1\t7\t0.01\t0.1\t0\t0\t0\t0\t0\t0\t0\t-360\t360;
];
mpc.bus_name = {'a;[b'; 'c%d'; "e'f"; 'g''h'};
"""


def write_case(folder, text=SMALL, name="small.m", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path
