import pytest

from orchestrator.errors import InputError
from orchestrator.formats import parse_source

BLOCK = """name: ${LAB:=demo}
topology:
  nodes:
    NAME:
      image: ${IMAGE:-alpine:3}
    edge:
  links:
    - endpoints: ["NAME:eth1", "edge:eth1"]
"""
FLOW = "topology:\n  nodes: {NAME: {}, edge: {}}\n  links: [endpoints: [NAME:eth1, edge:eth1]]\n"


def read(text):
    return parse_source(text.encode(), "t")


@pytest.mark.parametrize("text", [BLOCK, FLOW], ids=["block", "flow"])
@pytest.mark.parametrize(
    ("expression", "value", "name"),
    [
        ("${HUB:=hub}", None, "hub"),
        ("${HUB:=hub}", "core", "core"),
        ("${HUB:-hub}", "", "hub"),
        ("r${HUB-1}", None, "r1"),
        ("r${HUB:+1}", "yes", "r1"),
        ("r${HUB:+1}", None, "r"),
        ("${HUB:-${SPARE}}", None, "spare"),
        ("${HUB}1", "r", "r1"),
    ],
)
def test_variables_are_expanded(monkeypatch, text, expression, value, name):
    monkeypatch.setenv("SPARE", "spare")
    monkeypatch.delenv("HUB", raising=False)
    if value is not None:
        monkeypatch.setenv("HUB", value)
    source = read(text.replace("NAME", expression))
    assert list(source.nodes) == [name, "edge"]
    assert [(link.a, link.b) for link in source.links] == [(name, "edge")]
    assert any("'HUB'" in note for note in source.notes)


def test_a_variable_without_a_value_stays_as_it_is_written(monkeypatch):
    monkeypatch.delenv("HUB", raising=False)
    assert list(read(BLOCK.replace("NAME", "${HUB}")).nodes) == ["${HUB}", "edge"]


def test_variables_outside_the_names_of_nodes_are_not_looked_up(monkeypatch):
    monkeypatch.setenv("IMAGE", "not: [yaml")
    assert not any("variables" in note for note in read(BLOCK.replace("NAME", "hub")).notes)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (BLOCK.replace("    edge:", "{{- range $i := seq 1 3 }}\n    e{{ $i }}:\n{{- end }}"), 6),
        (BLOCK.replace('"edge:', '"{{ .peer }}:'), 8),
        ("topology:\n  nodes:\n{{ range .nodes }}\n    {{ . }}: {kind: linux}\n{{ end }}", 3),
    ],
    ids=["loop", "endpoint", "no links"],
)
def test_a_template_is_refused_with_the_way_to_render_it(text, line):
    with pytest.raises(InputError, match=f"line {line}: .*Go template.*--export-rendered"):
        read(text)
