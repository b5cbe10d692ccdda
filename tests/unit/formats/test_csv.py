import pytest

from orchestrator.errors import InputError
from orchestrator.formats import parse_source


def read(text, **options):
    return parse_source(text.encode(), "t", **options)


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity\nA,B,10G\nB,C,2.5 Gbps\n",
        "My links;;\n\nFROM;TO;Bandwidth [Gbit/s]\nA;B;10\nB;C;2,5\n;;\n",
        "sep=;\nsrc;dst;capacity\nA;B;10.000,0\nB;C;2.500\n",
        "Node A\tNode B\tspeed_mbps\tnote\nA\tB\t10 000\tnew\nB\tC\t2500\n",
        "# links from one node to another\nfrom  to  bw\nA  B  10Gbit/s\nB  C  2500M\n",
        ",,,\n,a,b,capacity\n,A,B,1e10\n,B,C,2.5e9\n",
        "from,to,capacity_gbps\n,,Gbps\nA,B,10\nB,C,2.5\n",
        "from,to,capacity\n,,Gbit/s\nA,B,10\nB,C,2.5\n",
        'from,to,capacity\nA,B,10G\nB,A,10G\nB,C,"2,5G"\nC,B,"2,5G"\n',
        "```csv\nfrom,to,capacity\nA,B,10G\nB,C,2.5G\n```\n",
    ],
)
def test_a_link_list_as_people_write_it(text):
    links = [(link.a, link.b, link.capacity_bps) for link in read(text).links]
    assert links == [("A", "B", 10e9), ("B", "C", 2.5e9)]


def test_two_bare_columns_are_links_and_a_lone_reverse_is_parallel():
    assert len(read("A,B\nB,A\nB,C\n").links) == 3


@pytest.mark.parametrize(
    "text",
    [
        "from,to,demand\nA,B,1000\nB,C,2000\nA,B,500\nC,C,0\nTotal,,3500\n",
        "from;to;Gbps\nA;B;1,5\nB;C;2\n",
        "from,to,rate\nA,B,1.5G\nB,C,2000 Mbit/s\n",
        ",A,B,C\nA,-,1500,\nB,0,-,2000\nC,0,0,-\n",
        "Traffic in Gbit/s\nfrom/to;a;b;c;Total\nA;0;1,5;0;1,5\nB;0;0;2;2\nC;0;0;0;0\n",
        '"A" "B" "C"\n"A" 0 1500 0\n"B" 0 0 2000\n"C" 0 0 0\n',
        "0,1500,0\n0,0,2000\n0,0,0\n",
    ],
)
def test_a_matrix_as_people_write_it(text):
    source = read(text, nodes=["A", "B", "C"])
    rates = {pair: value * source.unit_bps for pair, value in source.demands.items()}
    assert rates == {("A", "B"): 1.5e9, ("B", "C"): 2e9}
    assert source.one_way


def test_a_matrix_may_be_empty():
    assert read("from,to,demand\n").demands == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from;to;demand\nA;B;1,250\n", "line 2: 1,250 may be 1250 or have three decimals"),
        (
            "from;to;demand\nA;B;1,5\nB;A;2.5\n",
            "line 2: 1,5 has a decimal comma, but 2.5 on line 3",
        ),
        ("from,to,demand\nA,B,1,5\n", "line 2: more cells than the first row"),
        ("from,to,capacity\nA,B,10GB\n", "line 2: 'GB' is not a unit of bits"),
        ("A,e0,B,e1\nB,e0,C,e1\n", "line 1: the source and target columns are not named"),
        ("time,from,to,demand\n1,A,B,1\n2,A,B,1\n", "line 3: this row has a different time"),
        (",Bern,Lyon\nBern,0,1\nLyom,1,0\n", "line 3: unknown node 'Lyom'. Did you mean 'Lyon'"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
