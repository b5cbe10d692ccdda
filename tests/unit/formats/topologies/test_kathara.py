import pytest

from orchestrator.errors import InputError
from tests.unit.formats.topologies.support import ends, read, said, sample


def test_a_domain_is_a_link_a_star_or_a_stub():
    source = read(sample("ring.conf"))
    assert (source.format, list(source.nodes)) == (
        "Kathará",
        ["oslo", "bergen", "tromso", "pc", "C"],
    )
    assert ends(source) == "oslo-bergen oslo-C tromso-C pc-C bergen-tromso"
    assert all(text in said(source) for text in ("stub networks", "three or more", "'mem'"))


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("ra[0]=X\nrb[0]=X\nrb[1]=Y\nrc[0]=Y", "ra-rb rb-rc"),
        ("a[0]=a\nb[0]=a\nc[0]=a", "a-a-lan b-a-lan c-a-lan"),
        ('machines="a b"\na[0]=X\nb[0]=X\nb[1]=tap,10.0.0.1,10.0.0.2', "a-b"),
    ],
)
def test_other_forms(text, links):
    assert ends(read(text)) == links


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a[0]=X\nb[0]=X\na[0]=Y", r"line 3: 'a\[0\]' is set on line 1 too"),
        ("My lab\na[0]=X\nb[0]=X", "line 1: 'My lab' is not a line of a Kathará"),
        ('a[0]=X\nb[0]="X', "line 2: .* is not a collision domain"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
