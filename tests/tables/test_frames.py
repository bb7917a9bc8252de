from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from poolrs import PooledData, PoolrsError, SparseDataWarning
from table_files import HEADER, NAMES, PEOPLE, assert_is_the_study

FRAME = pd.DataFrame(PEOPLE, columns=HEADER)
ONE_ROW = FRAME.assign(pcb=FRAME.pcb.mask(FRAME.duplicated("pool")))
KINDS = {
    "pandas": FRAME,
    "any index": FRAME.set_axis([5, 5, 3, 9, 0, 1]),
    "nullable": ONE_ROW.convert_dtypes(),
    "arrow-backed": ONE_ROW.convert_dtypes(dtype_backend="pyarrow"),
    "objects": ONE_ROW.astype(object),
    "categories": FRAME.astype("category"),
    "text": FRAME.astype({"age": str, "pcb": str}),
    "decimals": FRAME.assign(pcb=FRAME.pcb.map(Decimal)),
    "other names": FRAME.rename(columns={"id": 0, "age": " AGE"}),
    "polars": pl.from_pandas(ONE_ROW),
    "polars decimals": pl.from_pandas(ONE_ROW).cast({"pcb": pl.Decimal(10, 3)}),
    "pyarrow": pa.concat_tables(map(pa.Table.from_pandas, (ONE_ROW[:2], ONE_ROW[2:]))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_frame(kind):
    assert_is_the_study(PooledData.from_frame(KINDS[kind], **NAMES))


@pytest.mark.parametrize(
    "labels",
    [
        ["010", "002", "010", "b", "002", "b"],
        [0.5, 2.5, 0.5, 1.5, 2.5, 1.5],
        ["9", "10", "9", "8", "10", "8"],
    ],
)
def test_a_frame_keeps_its_own_labels(labels):
    data = PooledData.from_frame(FRAME.assign(pool=labels), **NAMES)
    assert data.pools.tolist() == labels
    assert data.pool_labels.tolist() == sorted(set(labels))


def test_long_labels_beside_a_null_are_not_rounded():
    frame = pl.DataFrame({"x": [1, 2, 3], "z": [1, 1, 1], "p": [2**60, 2**60 + 1, None]})
    with pytest.warns(SparseDataWarning, match="no pool label"):
        data = PooledData.from_frame(frame, covariate="x", response="z", pool="p", missing="drop")
    assert data.pools.tolist() == [2**60, 2**60 + 1]


def test_volumes_and_no_pools():
    data = PooledData.from_frame(FRAME, covariate="age", response="pcb", volume="weight")
    assert data.n_pools == 6
    np.testing.assert_array_equal(data.volumes, FRAME.weight)


def test_changing_the_frame_changes_nothing():
    frame = FRAME.copy()
    data = PooledData.from_frame(frame, **NAMES)
    frame.loc[0, ["age", "pool", "pcb", "weight"]] = 0
    assert_is_the_study(data)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"age": [1]}, "not a dict"),
        (pl.from_pandas(FRAME).lazy(), "Collect a lazy"),
        (FRAME[:0], "no rows"),
        (FRAME.drop(columns="age"), "Its columns are 'id', 'pool'"),
        (FRAME.rename(columns={"id": "age"}), "repeats a column name"),
        (FRAME.assign(age=pd.Timestamp("2001-02-03")), "'2001-02-03' in row 0 .* not a number"),
        (FRAME.assign(age=pd.Timedelta(days=3)), "not a number"),
        (FRAME.assign(age=[[1, 2]] * 6), "not a number"),
        (FRAME.assign(age="1,234"), "thousands. Convert the column"),
        (FRAME.assign(age=np.inf), "infinite in row 0"),
        (FRAME.assign(pool=[[1]] * 6), "one label in each row"),
        (FRAME.assign(pool=None), "no label in row 0"),
        (FRAME.assign(pcb=range(6)), "disagree"),
    ],
)
def test_faults_are_named(frame, message):
    with pytest.raises(PoolrsError, match=message):
        PooledData.from_frame(frame, **NAMES)
