"""Data frames as people have them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import krigbench as kb

X = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
Y = pd.DataFrame({"u": X.a + X.b, "v": (X.a - X.b).where(X.a > 0.1)})


def test_an_index_in_another_order_is_told_and_the_remedy_works():
    ordered = X.sort_values("a")
    with pytest.warns(UserWarning, match=r"Pass y.loc\[X.index\]") as seen:
        assert "index of y" in " ".join(kb.fit(ordered, Y.u).notes)
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = kb.fit(ordered, Y.u.loc[ordered.index])
        model.score(X[4:], Y.u[4:].reset_index(drop=True))
    assert model.predict(X) == pytest.approx(Y.u.to_numpy(), abs=1e-3)
    with pytest.warns(UserWarning, match="index of y"):
        model.score(X[:4], Y.u[4:8].set_axis([1, 0, 2, 3]))
    with pytest.warns(UserWarning, match="index of y"):
        model.update(X[2:4] / 2, Y.u[5:7])


def test_the_missing_value_of_a_nullable_column_is_nan():
    model = kb.fit(X.convert_dtypes(), Y.convert_dtypes())
    assert model.predict([0.6, 0.4]).ravel() == pytest.approx([1, 0.2], abs=1e-2)
    with pytest.raises(kb.InputError, match="NaN or infinity in row 1"):
        kb.fit(X.assign(b=Y.v).convert_dtypes(), Y.u)
