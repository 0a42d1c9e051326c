from hypothesis import given
from hypothesis import strategies as st

from feedsieve.schemas.wire import _scan, slow_row_map

ids = st.lists(st.integers(-40, 90) | st.sampled_from([-(2**63), 2**63 - 1, "a", "é", hash("a"), "7"]), max_size=70)


@given(st.lists(st.tuples(st.sampled_from(["put", "put", "drop"]), ids, ids)))
def test_the_compiled_map_equals_its_twin(steps):
    twins = _scan.RowMap(), slow_row_map.RowMap()
    for number, (action, changed, asked) in enumerate(steps):
        rows = [b"%d" % at * number if at % 7 != 3 else None for at in range(len(changed))]
        for twin in twins:
            twin.put(changed, rows) if action == "put" else twin.drop(changed)
        assert twins[0].find(asked) == twins[1].find(asked)
