import gzip
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from poolrs import PoolrsError, SparseDataWarning, fit, read_table
from poolrs.nhanes import read_frame, read_pooled
from poolrs.nhanes._codes import flag_names, is_categorical, non_answers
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


def cdc_table(folder, name):
    content = io.BytesIO(gzip.decompress((folder / f"{name}.xpt.gz").read_bytes()))
    return pyreadstat.read_xport(content, encoding="cp1252")[0]


def test_every_analyte_has_its_flag(nhanes_folder):
    for path in nhanes_folder.glob("*POL_?.xpt.gz"):
        columns = set(cdc_table(nhanes_folder, path.name.partition(".")[0]))
        flags = [columns & set(flag_names(name)) for name in columns if name.startswith("LBC")]
        assert {len(found) for found in flags} == {1}
        assert set().union(*flags) == {name for name in columns if name.startswith("LBD")}
    for analyte in ("LBCBR66", "LBCBR66L"):
        with pytest.warns(SparseDataWarning) as caught:
            read_pooled(nhanes_folder, "BFRPOL_I", analyte=analyte)
        assert "in 246 of 265 pools (LBDBR66C" in str(caught[-1].message)


def test_the_codes_in_every_demographic_column(nhanes_folder):
    one_digit = "DMQMILIZ DMQADFC DMDCITZN DMDEDUC2 DMDHREDU DMDHSEDU".split()
    two_digits = "DMDBORN4 DMDYRSUS DMDEDUC3 DMDMARTL INDHHIN2 INDFMIN2 DMDHRBR4 DMDHRMAR".split()
    codes = dict.fromkeys(one_digit, (7, 9)) | dict.fromkeys(two_digits, (77, 99))
    for table in ("DEMO_G", "DEMO_H", "DEMO_I", "BMX_I"):
        for name, column in cdc_table(nhanes_folder, table).items():
            expected = [code for code in codes.get(name, ()) if (column == code).any()]
            assert non_answers(name, column.to_numpy(float)) == expected, name


@pytest.mark.parametrize(
    ("name", "values", "codes"),
    [
        ("RIDAGEYR", [20, 45, 77], []),
        ("RIDRETH3", [1, 3, 4, 7], []),
        ("DMDHHSIZ", [1, 2, 7], []),
        ("INDHHIN2", [1, 2, 7, 9], []),
        ("SMD650", [1, 7, 9, 77, 95, 777, 999], [777, 999]),
        ("SLD012", [6.5, 7, 9, 99], [99]),
    ],
)
def test_an_answer_that_looks_like_a_code(name, values, codes):
    assert non_answers(name, np.array(values, float)) == codes


def test_refusals_leave_their_pools_out_and_income_is_categories(nhanes_folder):
    with pytest.warns(SparseDataWarning, match=r"INDHHIN2 refused or not known \(77 or 99\)"):
        data = read_pooled(nhanes_folder, "PCBPOL_I", analyte="LBC153LA", adjust="INDHHIN2")
    assert list(fit(data).coefficients) == [
        f"INDHHIN2[{code}]" for code in (*range(2, 11), *range(12, 16))
    ]
    assert all(map(is_categorical, ["DMDHSEDU", "DMDHSEDZ", "DMDHRMAZ", "dmdmartz"]))
    assert not any(map(is_categorical, ["RIAGENDR", "INDFMPIR", "DMDHHSIZ", "DMDHRAGE"]))


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_only_one_real_table_numbers_its_pools_differently(nhanes_folder):
    analytes = {"BFR": "LBCBR3", "DOX": "LBCD07", "PCB": "LBC153", "PST": "LBCPDE"}
    paths = list(nhanes_folder.glob("*POL_?.xpt.gz"))
    assert len(paths) >= 11
    for path in paths:
        table, analyte = path.name.partition(".")[0], analytes[path.name[:3]]
        if table == "DOXPOL_G":
            with pytest.raises(PoolrsError, match="number their pools differently"):
                read_pooled(nhanes_folder, table, analyte=analyte)
        else:
            assert read_pooled(nhanes_folder, table, analyte=analyte).n_pools > 200


@pytest.mark.parametrize(
    ("weights", "message"),
    [((400, 600), "number their pools differently"), ((900, 50), "describe different pools")],
)
def test_the_pools_weights_are_checked(tmp_path, weights, message):
    def with_weights(second, first):
        table = f"SAMPLEID,WTSMSMPA,LBC153LA\n2,{second},4.5\n1,{first},1.5\n"
        return read_cycle(tmp_path, CYCLE["PCBPOL_D.csv"], table)

    assert with_weights(600, 400).z.tolist() == [1.5, 4.5, 1.5, 4.5]
    with pytest.raises(PoolrsError, match=message):
        with_weights(*weights)


def test_spss_copies(tmp_path):
    for name, content in CYCLE.items():
        pyreadstat.write_sav(pd.read_csv(io.StringIO(content)), tmp_path / f"{name[:-4]}.sav")
    assert read_pooled(tmp_path, "PCBPOL_D", analyte="LBC153LA").x.tolist() == [12, 22, 33, 44]


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_a_frame_of_several_cycles(nhanes_folder):
    tables = ["PCBPOL_G", "PCBPOL_I"]
    frame = read_frame(nhanes_folder, tables, analyte="LBC153LA")
    assert frame.groupby("cycle").year.first().to_dict() == {
        "2011-2012": 2011.5,
        "2015-2016": 2015.5,
    }
    last, data = frame[frame.year > 2015], read_pooled(nhanes_folder, tables[1], analyte="LBC153LA")
    for column, expected in (
        (last.age, data.x),
        (last.LBC153LA, data.z),
        (last.weight, data.weights),
    ):
        np.testing.assert_array_equal(column, expected)
    assert frame.pool.nunique() == frame[frame.year < 2015].pool.nunique() + data.n_pools
    # The CDC formed its pools within sex and ethnicity.
    assert (frame.groupby("pool")[["sex", "ethnicity"]].nunique() == 1).all(axis=None)


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_a_frame_with_columns_of_other_tables(nhanes_folder):
    covariates = {"BMX_I": "BMXBMI", "DEMO": ["DMDCITZN"]}
    frame = read_frame(nhanes_folder, "PCBPOL_I", analyte="LBC153LA", covariates=covariates)
    for table, name in (("BMX_I", "BMXBMI"), ("DEMO_I", "DMDCITZN")):
        expected = cdc_table(nhanes_folder, table).set_index("SEQN")[name][frame.SEQN]
        assert frame[name].tolist() == expected.tolist()
    assert frame.DMDCITZN.cat.categories.tolist() == [1, 2]
    assert frame.sex.cat.categories.tolist() == ["male", "female"]
    with pytest.raises(PoolrsError, match="one pooled table for each cycle"):
        read_frame(nhanes_folder, ["PCBPOL_I", "PSTPOL_I"], analyte="LBC153LA")
