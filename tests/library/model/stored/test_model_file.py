import json

import numpy as np
import pytest

from siglasso.errors import ModelFileError, ModelFileTooLargeError
from siglasso.estimator import SigLassoRegressor
from siglasso.model.stored import model_file


def test_a_loaded_file_gives_the_same_estimates_however_it_was_laid_out(fitted, unseen):
    document = json.loads(fitted.to_json(), parse_float=lambda text: int(n) if (n := float(text)).is_integer() else n)
    loaded = SigLassoRegressor.from_json(json.dumps(document, indent=2).encode())
    assert loaded.to_json() == fitted.to_json()
    before, after = (model.predict(unseen[:1])[0].targets["haemoglobin"] for model in (fitted, loaded))
    np.testing.assert_array_equal([before.estimate, before.upper], [after.estimate, after.upper])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-20], "not JSON"),
        (lambda data: b"[" * 100_000, "not JSON"),
        (lambda data: b"[]", "not a SigLasso model"),
        (lambda data: data.replace(b'"seed":0', b'"seed":1'), "checksum"),
        (lambda data: data.replace(b'"seed":0', b'"seed":NaN'), "checksum"),
        (lambda data: data.replace(b'"format_version":3', b'"format_version":4'), "newer format"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(fitted, damage, cause):
    with pytest.raises(ModelFileError, match=cause):
        model_file.loads(damage(fitted.to_json()))


@pytest.mark.parametrize("change", [{"word": [99]}, {"context": ["now:unknown"]}, {"coefficient": 1e300}])
def test_a_right_checksum_does_not_excuse_a_term_that_cannot_be_computed(fitted, change):
    document = json.loads(fitted.to_json())
    document["content"]["model"]["fits"]["haemoglobin"]["cold"]["terms"][0].update(change)
    document["sha256"] = model_file._digest(document["content"])
    with pytest.raises(ModelFileError, match=r"damaged at model\.fits"):
        model_file.loads(json.dumps(document).encode())


def test_an_oversized_file_is_refused():
    with pytest.raises(ModelFileTooLargeError, match="32 MiB"):
        model_file.loads(b" " * (model_file.MAX_BYTES + 1))
