import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gcnet.sim.flight.streams import streams


@given(st.lists(st.integers(0, 2**63 - 1), max_size=5), st.integers(0, 4))
def test_streams_that_are_made_together_are_numpys_own(seeds, purpose):
    alone = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose,))) for seed in seeds]
    together = streams(np.array(seeds, np.int64), purpose)
    assert [each.bit_generator.state for each in together] == [each.bit_generator.state for each in alone]
