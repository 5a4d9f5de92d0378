from pathlib import Path

from scripts.benchmarking import paper
from scripts.benchmarking.instances import Instance
from scripts.benchmarking.runner import Outcome


def instance(name, expected):
    return Instance(Path(name), Path("property"), 100.0, expected)


def test_the_sample_is_spread_over_the_instances_of_each_known_verdict():
    suite = [instance(str(number), ("sat", "unsat", None)[number // 8]) for number in range(24)]
    chosen = paper.sample(suite, 6, limit=4.0)
    assert [one.network.name for one in chosen] == ["2", "6", "9", "11", "13", "15"]
    assert {one.limit for one in chosen} == {4.0}


def test_the_table_counts_and_times_only_right_answers():
    unsat = instance("network", "unsat")
    outcomes = [Outcome(unsat, result, 1.5, 0) for result in ("unsat", "unsat", "timed-out", "sat")]
    columns = {name: outcomes if name == "I" else outcomes[2:] * 2 for name in paper.COLUMNS}
    rows = paper.table({"one": columns, "two": columns}).splitlines()
    assert rows[0].startswith("| Suite | Verdict | Instances | M | I | R |")
    assert rows[3].startswith("| one | unsat | 4 | 0 | 2 (3.0 s) | 0 |")
    assert rows[-1].startswith("| all | unsat | 8 | 0 | 4 (6.0 s) | 0 |")
