import numpy as np
import pandas as pd
import pytest

from poolrs import PoolrsError, SparseDataWarning, fit, read_table
from poolrs.nhanes import read_pooled
from table_files import save

CYCLE = {
    "PCBPOL_D.csv": "SAMPLEID,RIANSMP,LBC153LA,LBD153LC\n2,2,4.5,0\n1,2,1.5,0\n",
    "pooltf_d.CSV": "SEQN,SAMPLEID,WTSC2YRA\n11,1,100\n12,2,200\n13,1,300\n14,2,400\n",
    "DEMO_D.csv": "SEQN,RIDAGEYR\n14,44\n10,5\n13,33\n12,22\n11,12\n",
}


def read_cycle(folder, old="", new="", table="PCBPOL_D"):
    for name, content in CYCLE.items():
        save(folder, content.replace(old, new), name)
    return read_pooled(folder, table, analyte="LBC153LA")


def test_the_cdc_files_give_the_prepared_table(nhanes_folder):
    with pytest.warns(SparseDataWarning, match="166 of 2,143 people: 154 in no pool; 12 in pools"):
        data = read_pooled(nhanes_folder, "PCBPOL_I", analyte="LBC153LA")
    columns = {"covariate": "age", "response": "pcb153", "pool": "pool"}
    prepared = read_table(nhanes_folder / "pcb153.csv", **columns, volume="weight", weight="weight")
    assert (data.n_individuals, data.n_pools) == (1977, 263)
    for name in ("x", "z", "pools", "volumes", "weights"):
        np.testing.assert_allclose(getattr(data, name), getattr(prepared, name), rtol=1e-14)
    ages = np.arange(12, 81)
    ours, theirs = (fit(study).predict(ages) for study in (data, prepared))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, equal_nan=False)


def test_a_zero_in_a_transport_file_is_zero(nhanes_folder):
    data = read_table(nhanes_folder / "POOLTF_I.xpt.gz", covariate="SEQN", response="WTSB2YRA")
    assert (data.z == 0).sum() == 154
    np.testing.assert_allclose(
        data.z, pd.read_csv(nhanes_folder / "POOLTF_I.csv").WTSB2YRA, rtol=1e-14
    )


@pytest.mark.parametrize("weight", ["WTSA2YRA", "WTSB2YRA", "WTSC2YRA"])
def test_the_join_in_any_cycle(tmp_path, weight):
    data = read_cycle(tmp_path, "WTSC2YRA", weight)
    assert data.x.tolist() == [12, 22, 33, 44]
    assert data.z.tolist() == [1.5, 4.5, 1.5, 4.5]
    assert data.volumes.tolist() == data.weights.tolist() == [100, 200, 300, 400]


@pytest.mark.parametrize(
    ("old", "new", "message", "left"),
    [
        ("14,2,400", "14,2,400\n10,.,0", "1 of 5 people: 1 in no pool", 4),
        ("4.5", "", "2 in pool 2, with LBC153LA missing", 2),
        ("2,2,4.5,0\n", "", "2 in pool 2, with LBC153LA missing", 2),
        ("13,33\n", "", "2 in pool 1, with RIDAGEYR missing", 2),
        ("1.5,0", "1.5,1", "below the detection limit in 1 of 2 pools", 4),
    ],
)
def test_what_is_left_out_or_filled_is_reported(tmp_path, old, new, message, left):
    with pytest.warns(SparseDataWarning, match=message):
        assert read_cycle(tmp_path, old, new).n_individuals == left


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table": "PCBPOL"}, "cycle's letter"),
        ({"table": "PCBPOL_E"}, r"no PCBPOL_E\.xpt"),
        ({"old": "WTSC2YRA", "new": "WT"}, "one weight column"),
        ({"old": "LBC153LA", "new": "LBC180LA"}, "Its columns are .*'LBC180LA'"),
        ({"old": "13,1,300\n", "new": ""}, "lists 1 member for the pool in line 3"),
        ({"old": "10,5", "new": "11,5"}, "SEQN is missing or repeated in line 3"),
    ],
)
def test_faults_are_named(tmp_path, change, message):
    with pytest.raises(PoolrsError, match=message):
        read_cycle(tmp_path, **change)
