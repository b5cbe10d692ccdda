import pytest

from orchestrator.errors import InputError
from tests.unit.formats.topologies.support import column, ends, read, said, sample


def test_arcs_become_links_with_their_capacities_costs_and_delays():
    source = read(sample("ring.dot"))
    assert (source.format, ends(source)) == (
        "Graphviz dot",
        "oslo-bergen bergen-tromso oslo-tromso",
    )
    assert column(source, "capacity_bps") == [1e9, 4e8, 1e9]
    assert column(source, "weight") == [10, 10, 30]
    assert column(source, "reverse_weight") == [None, None, 40]
    assert column(source, "delay_s") == [0.0025, 0, 0]
    assert (source.nodes["oslo"], source.geographic) == ((10, 20), False)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("graph{a--b--c}", "a-b b-c"),
        ("digraph{leaf-1->spine-a [delay=1e-3]}", "leaf-1-spine-a"),
        ("graph { {a b} -- {c; d} }", "a-c a-d b-c b-d"),
        ("graph { a, b -- c }", "a-c b-c"),
        ("graph { subgraph s { a { b } } c -- subgraph s { d } }", "c-a c-b c-d"),
        ("graph { a -- b; b -- a }", "a-b b-a"),
        ("STRICT Graph { a -- b; b -- a }", "a-b"),
        ("graph { a -- b [key=0] a -- b [key=1] b -- a [key=0] }", "a-b a-b"),
        ("digraph { edge [dir=none] a -> b; b -> a }", "a-b b-a"),
        ('graph "x y" { "leaf 1":"swp1" -- "sp" + "ine":e1:n }', "leaf 1-spine"),
        ('graph { "a\\"b" -- "c\\\nd" -- "node" }', 'a"b-cd cd-node'),
        ("graph { 10.0.0.1 -- -2 -- Zürich }", "10.0.0.1--2 -2-Zürich"),
        ("/* { */ # x\ngraph // y\n{ a /* -- z */ -- b }", "a-b"),
        ("graph G {\ngraph [rankdir=LR]\nrank=same\na -- b\n}", "a-b"),
        ("graph { a [label=<<b>x</b> -- y>] a -- b }", "a-b"),
        ("graph { a -- b; b -- c [style=invis] }", "a-b"),
        ("graph { a -- b } graph { c -- d }", "a-b"),
        ('graph { 0 [label=Oslo] 1 [label="\\N"] 0 -- 1 }', "Oslo-1"),
        ("graph { node [label=router] a -- b }", "a-b"),
        ('graph { a [label="a\\n10.0.0.1"] a -- b }', "a-b"),
    ],
)
def test_the_language(text, links):
    assert ends(read(text)) == links


def test_defaults_apply_to_later_edges_of_their_own_subgraph():
    source = read("graph { edge [bw=1] a--b { b--c edge [bw=2] c--d } d--e edge [bw=3] e--f }")
    assert column(source, "capacity_bps") == [1e6, 1e6, 2e6, 1e6, 3e6]


def test_a_label_is_a_capacity_only_with_a_unit_of_rate():
    assert column(read('graph { a -- b [label="2.5 Gbps"] }'), "capacity_bps") == [2.5e9]
    for label in ("40", "40m"):
        source = read(f'graph {{ a -- b [label="{label}"] }}')
        assert column(source, "capacity_bps") == [10e9]
        assert "'label'" in said(source)


def test_unused_numbers_are_named_unless_they_are_for_drawing():
    source = read("graph { a [cpus=4, width=2] a -- b [weight=9, cost=5, loss=1, penwidth=2] }")
    assert column(source, "weight") == [5]
    assert all(name in said(source) for name in ("'cpus'", "'loss'", "'weight'"))
    assert "width" not in said(source)


def test_latitude_and_longitude_give_a_delay():
    source = read("graph { a [lat=0, lon=0] b [lat=0, lon=90] a -- b }")
    assert source.links[0].delay_s == pytest.approx(10_007e3 / 2e8, rel=1e-3)


def group(prefix, count):
    return "{" + " ".join(f"{prefix}{i}" for i in range(count)) + "}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph {\na -> b }", "line 2: .*`--`, since this is not a digraph"),
        ("graph {\na -- b", "never closed"),
        ('graph {\na -- "b }', 'line 2: `"` is never closed'),
        ("graph { a -- b [delay=2,5] }", "`=` after '5'. Put quotes"),
        ("graph { eth0/1 -- b }", "Put quotes"),
        ("My network\ngraph { a -- b }", "line 1: Graphviz dot has 'My'"),
        ("graph " + "{" * 100, "nested more than 32"),
        (f"graph {{ {group('a', 500)} -- {group('b', 500)} }}", "200,000 links"),
        (f"graph {group('a', 20_001)}", "20,000 nodes"),
        (
            f"graph {{ node [{' '.join(f'k{i}=1' for i in range(2000))}] {group('a', 1001)} }}",
            "2,000,000 values",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
