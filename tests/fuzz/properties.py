"""What the targets for the three formats of property share: read, and then encode."""

from contextlib import suppress

import numpy as np

from ggvnn.solver.base.errors import BadInput
from tests.solver.properties.samples import encode

NUMBERS = [b"1e400", b"-1e-400", b"1e308", b"0.0", b"-0", b".5", b"1D2", b"nan", b"0,5", b"99999999999"]


def run(data):
    with suppress(BadInput):
        for region in encode(data):
            assert np.isfinite([region.lower, region.upper, region.witness_lower, region.witness_upper]).all()
            assert (region.lower <= region.upper).all()
            assert (region.witness_lower <= region.witness_upper).all()
            assert all(np.isfinite(layer.bias).all() for layer in region.layers)
            assert region.disjuncts and all(region.disjuncts)
