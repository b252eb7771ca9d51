"""LCA's codes against scikit-learn's Lasso."""

import h5py
import numpy as np
import pytest
from sklearn.linear_model import Lasso


@pytest.mark.parametrize("colour", [0.0, 0.56])
def test_codes_agree_with_the_lasso_on_a_fixed_dictionary(spikelocal, colour):
    random = np.random.default_rng(0)
    gains = np.arange(1, 31) ** -colour
    dictionary = random.normal(size=(45, 30)) * gains
    dictionary /= np.linalg.norm(dictionary, axis=1, keepdims=True)
    np.save("dictionary.npy", dictionary)
    np.save("samples.npy", 0.5 * random.laplace(size=(100, 45)) @ dictionary)
    settings = [
        "input.whitening=as-is",
        "populations.v1.size=45",
        "populations.v1.threshold=0.3",
        "projections.feedforward.init=dictionary.npy",
        "run.trial=20000",
        "run.batches=1",
    ]
    spikelocal("run lca --data samples.npy -o run.h5", *(f"--set={s}" for s in settings))
    with h5py.File("run.h5") as file:
        samples, codes = (file["kept/0000000000"][name][:] for name in ("input", "codes"))
    lasso = Lasso(alpha=0.3 / 30, fit_intercept=False, tol=1e-12, max_iter=100_000)
    expected = lasso.fit(dictionary.T, samples.T.astype(float)).coef_
    assert 0.1 < np.mean(expected != 0) < 0.7
    np.testing.assert_allclose(codes, expected, atol=2e-4)
