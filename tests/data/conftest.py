import numpy as np
import pandas as pd
import pytest

import fertjax as fj


@pytest.fixture
def read_text(tmp_path):
    """Write text or bytes to a file and read it."""

    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fj.read(path, **options)

    return read


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def clean():
    """Two years of five-year groups, as the tidy table has them."""
    per_1000 = [12.5, 60.1, 110.4, 98.2, 45.3, 9.6, 0.5, 11.0, 55.7, 105.9, 101.3, 49.8, 10.2, 0.7]
    return pd.DataFrame(
        {
            "population": "table",
            "lexis": "RR",
            "year": np.repeat([2000, 2001], 7),
            "age": np.tile(np.arange(15, 50, 5), 2),
            "width": 5,
            "rate": np.array(per_1000) / 1000,
        }
    )
